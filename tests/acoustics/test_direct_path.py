import numpy as np
import pytest

from streamsep._acoustics.activity_mask import ActivityMask
from streamsep._acoustics.direct_path import band_log_odds
from streamsep._acoustics.frames import N_TILES
from streamsep._kernels import tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.whitening import Whitener

N_FRAMES, N_BINS = 120, N_TILES * WIDTH
DELAYS = np.array([[0, 2.5, 4, 1], [0, -1, -3.25, 2]])


def overlap(delays, gains):
    """Two sources that both sound in every frame, and who of them has each tile: mostly the one who leads the frame."""
    rng = np.random.default_rng(0)
    shares = np.repeat(rng.choice([0.25, 0.75], N_FRAMES // 4), 4)
    owners = (rng.random((N_FRAMES // 4, N_TILES // 4)).repeat(4, 0).repeat(4, 1) > shares[:, None]).astype(int)
    paths = gains[..., None] * np.exp(-1j * np.pi * delays[..., None] * np.arange(N_BINS + 1) / N_BINS)
    of_bins = np.pad(owners.repeat(WIDTH, 1), ((0, 0), (0, 1)))
    spectra = np.where(of_bins[:, None], paths[1], paths[0]) * rng.standard_normal((N_FRAMES, 1, N_BINS + 1))
    spectra += 0.2 * (rng.standard_normal((*spectra.shape, 2)) @ [1, 1j])
    both = np.column_stack([shares, 1 - shares]).astype(np.float32)
    return tiles.tile_spectra(spectra.astype(np.complex64)), ActivityMask(both, both > 0, np.ones_like(both)), owners


def log_odds(spectra, activity):
    return band_log_odds(spectra, np.arange(N_FRAMES), Whitener(N_TILES, 4, 0), activity)


@pytest.mark.parametrize(
    ("delays", "gains"),
    [
        pytest.param(DELAYS, np.ones((2, 4)), id="spaced"),
        pytest.param(DELAYS, np.tile([1, -1, -1, 1], (2, 1)), id="two inverted"),
        pytest.param(0 * DELAYS, np.array([[1, 1, 0.1, 0.1], [0.5, 0.1, 1, 1]]), id="coincident"),
    ],
)
def test_in_overlap_each_band_goes_to_whoever_has_it_just_then(delays, gains):
    spectra, activity, owners = overlap(delays, gains)
    assert np.mean(log_odds(spectra, activity).argmax(axis=1)[:, 32:] == owners[:, 32:]) > 0.85


def test_a_noise_wins_bands_from_a_talker_only_if_it_dominates_some_frames():
    spectra, activity, owners = overlap(DELAYS, np.ones((2, 4)))
    activity.frame_weights[:, 1] = 0.5
    assert np.mean(log_odds(spectra, activity).argmax(axis=1)[:, 32:] == owners[:, 32:]) > 0.85
    activity.shares[:, 1] *= 0.3
    np.testing.assert_array_equal(log_odds(spectra, activity), 0)


def test_digital_silence_favours_nobody():
    spectra, activity, _ = overlap(DELAYS, np.ones((2, 4)))
    np.testing.assert_array_equal(log_odds(0 * spectra, activity), 0)
