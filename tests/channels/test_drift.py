import numpy as np
import pytest

from bench.simulation import damage
from streamsep._channels import drift
from tests.mishaps import RATE, four


@pytest.mark.parametrize("fast_ppm", [5, -20, 200])
def test_only_a_channel_that_hears_the_same_on_the_same_clock_is_plainly_in_step(fast_ppm):
    audio = damage.reclocked(four(), [2], fast_ppm=fast_ppm)
    audio[:, 3] = np.random.default_rng(0).standard_normal(len(audio))
    length = drift.N_FRAMES * drift.frame_length(RATE)
    phases = np.stack([drift.phases_of(each.T) for each in np.split(audio[: 12 * length], 12)], axis=1)
    assert drift.are_in_step(drift.cross(phases[0], phases[1:])).tolist() == [True, False, False]
