"""The model of the sound field against its formulas in double precision, on a small array, where they are touchy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamsep._channels import array_model, gain_track, response
from streamsep._channels.array_model import ArrayModel, Sound
from streamsep._kernels.short_fft import Transformer
from tests.mishaps import party

N_MICS, N_LEARNED = 8, 300


@pytest.fixture(scope="module")
def parts():
    """A model, the precision (n_bins, n_mics, n_mics) that it should have, and some later sound."""
    spectra = array_model.spectra_of(party().mixture.T.astype(np.float32), range(N_MICS), 0, Transformer())
    weights = np.random.default_rng(0).random((len(spectra), len(array_model.BINS)), np.float32)
    model, known = ArrayModel(N_MICS), spectra[:N_LEARNED].astype(complex)
    model.learn(Sound.of(spectra[:N_LEARNED], weights[:N_LEARNED]))
    sums = np.einsum("tf,tif,tjf->fij", weights[:N_LEARNED] / np.sum(abs(known) ** 2, axis=1), known, known.conj())
    loading = array_model.LOADING + array_model.YOUNG_LOADING * (N_MICS / N_LEARNED) ** 2
    precision = np.linalg.inv(N_MICS * sums / np.einsum("fii->f", sums)[:, None, None] + loading * np.eye(N_MICS))
    return model, precision, Sound.of(spectra[N_LEARNED:][:24], weights[N_LEARNED:][:24])


def plain_misfit(precision, spectra, weights):
    sizes = np.einsum("tif,fij,tjf->tf", spectra.conj(), precision, spectra).real
    return np.average(np.log(sizes) - np.log(abs(spectra) ** 2).mean(axis=1), weights=weights)


def test_the_misfit_is_the_plain_one_also_after_a_change_or_a_new_order(parts):
    model, precision, sound = parts
    change = 0.1 * np.random.default_rng(0).standard_normal((N_MICS, response.N_TERMS))
    assert_allclose(sound.without(change).spectra, sound.spectra * np.exp(-change @ array_model.TERMS.T), rtol=1e-4)
    for each in (
        sound,
        sound.without(change),
        array_model.pooled([sound, sound.from_channels(np.arange(N_MICS)[::-1])]),
    ):
        assert model.misfit(each) == pytest.approx(plain_misfit(precision, each.spectra, each.weights), abs=2e-3)


def test_no_nudge_improves_on_the_gains_of_the_bands(parts):
    model, precision, sound = parts
    spectra = sound.spectra * np.linspace(0.7, 1.3, N_MICS, dtype=np.float32)[:, None]
    gains_db = model.gains_db(spectra, sound.weights)[1:]

    def misfit(gains_db):
        return plain_misfit(
            precision, spectra / 10 ** (gains_db.T / 20).repeat(array_model.BAND_SIZES, axis=1), sound.weights
        )

    for nudge_db in 0.3 * np.eye(gains_db.size).reshape(-1, *gains_db.shape):
        assert misfit(gains_db) < min(misfit(gains_db + nudge_db), misfit(gains_db - nudge_db))


def test_a_change_of_two_microphones_responses_is_measured(parts):
    model, _, sound = parts
    change, channels = np.zeros((N_MICS, response.N_TERMS)), np.array([5, 2])
    change[channels, :3] = [[0.3, 0.4, 0.1], [-0.2, 0.1, -0.4]]
    evidence = gain_track.weigh(model, sound.without(-change), np.zeros_like(change), channels)
    found = gain_track.conclude([evidence], N_MICS, channels)
    assert_allclose(array_model.as_gains_db(found), array_model.as_gains_db(change), atol=0.5)
