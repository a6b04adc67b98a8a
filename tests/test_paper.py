import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from streamsep import StreamsepError, paper
from streamsep._demo.scene import scene_of


def synthetic(n_sources, seed, n_coordinates=1000, n_frames=500):
    """The model of the paper's section II: each coordinate is drawn from one hidden source."""
    rng = np.random.default_rng(seed)
    sources = rng.standard_normal((n_sources, n_coordinates))
    cuts = np.sort(rng.random((n_frames, n_sources - 1)), axis=1)
    chosen = np.sum(rng.random((n_frames, n_coordinates, 1)) > cuts[:, None], axis=2)
    return sources[chosen, np.arange(n_coordinates)], np.diff(cuts, prepend=0, append=1)


def complex_noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def random_rtfs(n_speakers, n_mics, n_bins):
    rtfs = complex_noise((n_speakers, n_mics, n_bins), seed=1)
    rtfs[:, 0] = 1
    return rtfs


@pytest.mark.parametrize("n_sources", [2, 3, 4])
def test_the_rank_is_the_number_of_sources(n_sources):
    eigenvalues, _ = paper.decompose(paper.correlation_matrix(synthetic(n_sources, seed=0)[0]))
    assert eigenvalues[n_sources - 1] > 5 * eigenvalues[n_sources]
    assert paper.count_speakers(eigenvalues) == n_sources


@pytest.mark.parametrize("n_sources", [2, 3, 4])
def test_the_probabilities_come_back(n_sources):
    observations, truth = synthetic(n_sources, seed=0)
    _, points = paper.decompose(paper.correlation_matrix(observations), n_sources)
    found = paper.recover_probabilities(points, paper.find_vertices(points))
    _, order = linear_sum_assignment(truth.T @ found, maximize=True)
    assert np.mean(np.abs(found[:, order] - truth)) < 0.04


def test_three_sources_give_the_eigenvalues_of_appendix_b():
    eigenvalues = np.array([paper.decompose(paper.correlation_matrix(synthetic(3, seed)[0]))[0] for seed in range(5)])
    np.testing.assert_allclose(eigenvalues[:, :3].mean(axis=0), [168, 44, 38], rtol=0.08)
    assert eigenvalues[:, 3:].max() < 4


def test_instantaneous_rtfs_average_three_frames():
    spectra = complex_noise((6, 3, 9))
    near = spectra[1:4]
    expected = np.sum(near[:, 1:] * near[:, :1].conj(), axis=0) / np.sum(np.abs(near[:, 0]) ** 2, axis=0)
    np.testing.assert_allclose(paper.instantaneous_rtfs(spectra)[2], expected)


def test_observations_have_the_papers_8064_coordinates_and_unit_length():
    observations = paper.observation_vectors(paper.instantaneous_rtfs(complex_noise((4, 8, 1025))))
    assert observations.shape == (4, 8064)
    np.testing.assert_allclose(np.linalg.norm(observations, axis=1), 1)


def test_true_rtfs_unmix_exactly():
    rtfs, speech = random_rtfs(3, 4, 33), complex_noise((20, 3, 33))
    np.testing.assert_allclose(paper.unmix(np.einsum("jmf,ljf->lmf", rtfs, speech), rtfs), speech, atol=1e-9)


def test_speakers_who_take_turns_give_their_exact_rtfs_and_quiet_frames_are_dropped():
    rtfs = random_rtfs(2, 4, 257)
    spectra = complex_noise((60, 1, 257)) * rtfs[np.arange(60) // 30]
    spectra[25:35] *= 1e-4
    mixing = paper.estimate_mixing(spectra)
    first = int(np.argmax(mixing.probabilities[0]))
    np.testing.assert_allclose(mixing.rtfs[[first, 1 - first]], rtfs, atol=1e-6)
    assert not mixing.probabilities[25:35].any()
    assert mixing.eigenvalues[0] == 1


def test_overlapping_speech_in_a_room_is_counted_and_separated():
    scene = scene_of([(0, 0, 5), (1, 3, 8)], 8)
    spectra = paper.stft(scene.mixture)
    rtfs = paper.estimate_mixing(spectra).rtfs
    assert len(rtfs) == 2
    energy = [np.sum(np.abs(paper.unmix(paper.stft(image), rtfs)) ** 2, axis=(0, 2)) for image in scene.images]
    first_over_second_db = np.sort(10 * np.log10(energy[0] / energy[1]))
    assert first_over_second_db[0] < -6 and first_over_second_db[1] > 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_speakers", [None, 3])
@pytest.mark.parametrize("n_frames", [0, 1, 40])
def test_silence_has_no_speakers(n_frames, n_speakers):
    spectra = np.zeros((n_frames, 4, 65), np.complex64)
    mixing = paper.estimate_mixing(spectra, n_speakers)
    assert mixing.probabilities.shape == (n_frames, 0)
    assert paper.unmix(spectra, mixing.rtfs).shape == (n_frames, 0, 65)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_speakers", [None, 1, 6])
@pytest.mark.parametrize("n_frames", [1, 2, 40])
@pytest.mark.parametrize("fault", ["none", "dead", "copies", "empty bins"])
def test_degenerate_input_gives_finite_output(fault, n_frames, n_speakers):
    spectra = complex_noise((n_frames, 4, 65)).astype(np.complex64)
    if fault == "dead":
        spectra[:, 1:] = 0
    elif fault == "copies":
        spectra[:, 1:] = spectra[:, :1]
    elif fault == "empty bins":
        spectra[:, :, 20:] = 0
    mixing = paper.estimate_mixing(spectra, n_speakers)
    assert len(mixing.rtfs) <= min(n_speakers or 4, n_frames)
    assert np.isfinite(mixing.eigenvalues).all()
    assert np.isfinite(paper.unmix(spectra, mixing.rtfs)).all()


@pytest.mark.parametrize(
    ("spectra", "n_speakers", "message"),
    [
        (np.zeros((16000, 4)), None, "stft"),
        (complex_noise((5, 1, 65)), None, "2 or more microphones"),
        (complex_noise((5, 2, 65)) * np.nan, None, "NaN"),
        (complex_noise((5, 2, 65)), 0, "at least 1"),
    ],
)
def test_bad_input_is_named(spectra, n_speakers, message):
    with pytest.raises(StreamsepError, match=message):
        paper.estimate_mixing(spectra, n_speakers)
