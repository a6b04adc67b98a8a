import numpy as np

from streamsep._acoustics.activity_mask import activity_mask_from, with_fits


def log_odds(chances, fits):
    return with_fits(activity_mask_from(chances, chances / 2, np.zeros(2, bool)), fits).log_odds


def test_in_overlap_each_band_leans_to_whoever_explains_it_just_then():
    fits = np.zeros((80, 2, 20))
    fits[:40, 0, :10] = fits[:40, 1, 10:] = fits[40:, 1, :10] = fits[40:, 0, 10:] = 1
    found = log_odds(np.ones((80, 2)), fits)
    for frame in (30, 70):
        np.testing.assert_array_equal(found[frame].argmax(axis=0), fits[frame].argmax(axis=0))


def test_someone_who_talks_alone_has_all_bands_whatever_the_fits():
    fits = np.random.default_rng(0).standard_normal((80, 2, 20))
    assert not log_odds(np.tile([1.0, 0.0], (80, 1)), fits).any()
