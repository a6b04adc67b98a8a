import numpy as np

from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.wind import Wind
from streamsep._kernels.lanes import WIDTH

N_FRAMES, N_MICS = 320, 4
SWELL = np.where(np.arange(N_FRAMES) % 40 < 20, 1, 10)  # in amplitude


def follow_rumble(n_independent):
    """The belief in wind, and its power in the last frames, for a rumble that the microphones share or do not."""
    rumble = np.random.default_rng(0).standard_normal((N_TILES, N_FRAMES, n_independent, 2, WIDTH))
    gains = np.linspace(0.8, 1.2, N_MICS)[:, None, None] * SWELL[:, None, None, None]
    spectra = (rumble * gains / (1 + np.arange(N_TILES))[:, None, None, None, None]).astype(np.float32)
    wind = Wind()
    for part in np.split(spectra, N_FRAMES // 40, axis=1):
        gusts = wind.follow(part, np.sum(part**2, axis=3).mean(axis=2))
    return wind.belief, gusts


def test_a_rumble_that_each_capsule_has_for_itself_is_wind_and_its_gusts_are_followed():
    belief, gusts = follow_rumble(N_MICS)
    assert belief == 1
    assert 50 < gusts[:, 20:].mean() / gusts[:, :20].mean() < 200


def test_a_rumble_in_the_air_is_no_wind_though_the_gains_differ():
    belief, gusts = follow_rumble(1)
    assert belief == 0
    assert not len(gusts)
