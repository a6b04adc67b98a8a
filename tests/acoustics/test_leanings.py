import numpy as np

from streamsep._acoustics.frames import N_FFT
from streamsep._acoustics.leanings import Leanings, log_odds
from streamsep._acoustics.presence import Presence
from streamsep._kernels import tiles

N_FRAMES = 60
BEARINGS = np.array([[-1.5, -0.5, 0.5, 1.5], [1.5, 0.5, -0.5, -1.5]])
DISTANCES = np.abs(np.subtract.outer(np.arange(4.0), np.arange(4.0)))
LEADS = np.arange(N_FRAMES) // 6 % 2  # who has each frame
SWAPPED = np.s_[24:30]  # but in these frames the other has the band from 4 kHz up


def odds_towards(bearings):
    rng = np.random.default_rng(0)
    owners = np.repeat(LEADS[:, None], N_FFT // 2, axis=1)
    owners[SWAPPED, N_FFT // 4 :] ^= 1
    waves = np.exp(-2j * np.pi * np.arange(N_FFT // 2)[:, None] / N_FFT * BEARINGS[owners])
    sound = rng.standard_normal((*owners.shape, 5, 2)) @ [1, 1j]
    leanings = Leanings(4, N_FRAMES)
    spectra, times = (waves * sound[..., :1] + 0.5 * sound[..., 1:]).mT, np.arange(N_FRAMES)
    leanings.push(times, tiles.tile_spectra(spectra), np.arange(4))
    shares = np.eye(2, dtype=np.float32)[LEADS]
    presence = Presence(shares, np.ones(shares.shape, bool), np.ones_like(shares))
    return log_odds(leanings.towards(np.arange(N_FRAMES), bearings, DISTANCES), presence)


def test_a_band_leans_to_its_own_source_against_the_rest_of_its_frame():
    to_leader = odds_towards(BEARINGS)[SWAPPED, LEADS[SWAPPED.start]][1:-1]
    assert (to_leader[:, 16:60] > 0.5).all()
    assert (to_leader[:, 68:110] < -0.5).all()


def test_bearings_that_are_each_others_have_no_say():
    assert not odds_towards(BEARINGS[::-1])[..., 8:110].any()
