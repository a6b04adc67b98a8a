import numpy as np
import pytest

from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.noise import VOICED, NoiseLevel
from streamsep._kernels.lanes import WIDTH


@pytest.mark.parametrize("is_the_machines", [True, False])
def test_low_thumps_count_as_noise_only_if_they_also_come_in_pauses(is_the_machines):
    power = np.random.default_rng(0).gamma(4, 1 / 4, (N_TILES, 640, WIDTH)).astype(np.float32)
    times = np.arange(640)
    is_talking = times % 64 > 40
    power[VOICED, is_talking] *= 20
    power[1, (times % 16 < 2) & (is_the_machines | is_talking)] *= 50
    noise = NoiseLevel()
    levels = np.concatenate([noise.follow(each) for each in np.split(power, 20, axis=1)], axis=1)[:, -100:]
    assert levels[20].mean() == pytest.approx(1.3, abs=0.3)
    assert (levels[1].mean() > 4) == is_the_machines
