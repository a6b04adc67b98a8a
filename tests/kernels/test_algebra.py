"""Each kernel against plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from streamsep._kernels import correlation, gaussian, hermitian, tiles
from streamsep._kernels.blending import blend

N_FRAMES, N_CLASSES, N_BINS = 9, 3, 32


@pytest.fixture(params=[2, 3, 8])
def spectra(request):
    parts = np.random.default_rng(request.param).standard_normal((N_FRAMES, request.param, N_BINS, 2), np.float32)
    return parts.view(np.complex64)[..., 0]


@pytest.fixture
def weights():
    return np.random.default_rng(0).random((N_FRAMES, N_CLASSES, N_BINS), np.float32) + 0.2


@pytest.fixture
def matrices(spectra, weights):
    sums = np.einsum("tkf,tif,tjf->kijf", weights, spectra, spectra.conj()) / N_FRAMES
    return sums + 0.3 * np.eye(spectra.shape[1])[:, :, None]


def close(ours, theirs):
    assert_allclose(ours, theirs, rtol=2e-3, atol=2e-4 * np.abs(theirs).max())


def test_packing_loses_nothing(spectra, matrices):
    close(tiles.unpack(tiles.pack(matrices)), matrices)
    close(tiles.first_column(tiles.pack(matrices)), matrices[:, :, 0])
    assert np.array_equal(tiles.untile_spectra(tiles.tile_spectra(spectra))[..., :-1], spectra)


def test_selected_microphones_keep_their_entries_and_a_new_one_is_unrelated(matrices):
    last = matrices.shape[1] - 1
    selected = tiles.unpack(tiles.select_mics(tiles.pack(matrices), np.array([0, -1, last])))
    close(selected[:, ::2, ::2], matrices[:, ::last, ::last])
    assert not selected[:, 1, ::2].any()
    assert (selected[:, 1, 1].real > 0).all()


def test_scatter_sums_the_chosen_frames(spectra, weights):
    frames = np.array([7, 0, 3])
    sums = hermitian.scatter(tiles.tile_spectra(spectra), tiles.tile(weights[:3]), frames)
    close(tiles.unpack(sums), np.einsum("tkf,tif,tjf->kijf", weights[:3], spectra[frames], spectra[frames].conj()))


def test_products_with_vectors_match(spectra, matrices):
    tiled, first, frames = tiles.tile_spectra(spectra), tiles.pack(matrices[:1]), np.arange(N_FRAMES)
    products = np.einsum("kijf,tjf->tkif", matrices, spectra)
    forms = np.einsum("tif,tkif->tkf", spectra.conj(), products).real
    close(tiles.untile_spectra(hermitian.transform(first, tiled))[..., :-1], products[:, 0])
    close(hermitian.transform_plain(first, spectra), products[:, 0])
    close(tiles.untile(hermitian.quadratic(first, tiled, frames)), forms[:, 0])
    close(
        correlation.project(tiled, hermitian.power(tiled), frames, hermitian.for_traces(tiles.pack(matrices))),
        forms.sum(axis=2),
    )
    close(tiles.untile(hermitian.power(tiled)), np.mean(np.abs(spectra) ** 2, axis=1))


def test_inverse_and_sandwich_match(matrices):
    by_bin, packed = matrices.transpose(0, 3, 1, 2), tiles.pack(matrices)
    close(tiles.unpack(hermitian.invert(packed)[0]).transpose(0, 3, 1, 2), np.linalg.inv(by_bin))
    close(
        tiles.unpack(hermitian.sandwich(packed[:, :1].copy(), packed)).transpose(0, 3, 1, 2),
        by_bin[0] @ by_bin @ by_bin[0],
    )


@pytest.mark.parametrize("scale", [0, 1])
def test_singular_matrices_invert_to_finite_numbers_and_are_told_apart(spectra, scale):
    rank_one = scale * np.einsum("if,jf->ijf", spectra[0], spectra[0].conj())[None]
    inverses, least_pivots = hermitian.invert(tiles.pack(rank_one))
    assert np.isfinite(inverses).all()
    assert least_pivots.max() < 1e-4


@pytest.mark.parametrize("rows", [[4], [1, 8, 2]])
def test_correlation_matches_in_each_band(spectra, rows):
    columns = np.array([0, 2, 5, 8])
    ours = correlation.correlate(tiles.tile_spectra(spectra), np.array(rows), columns, np.arange(3))
    squares = np.abs(np.einsum("amf,bmf->abf", spectra[rows].conj(), spectra[columns])) ** 2
    close(ours, [squares[..., :16].sum(axis=2), squares[..., 16:].sum(axis=2)])


def test_an_em_pass_gives_the_posterior_moments(spectra, weights, matrices):
    present = np.ones((N_FRAMES, N_CLASSES), bool)
    present[::2, 2] = False
    variances = weights * present[:, :, None]
    inverse = np.linalg.inv(np.einsum("tkf,kijf->tfij", variances, matrices))
    solved = np.einsum("tfij,tjf->tfi", inverse, spectra)
    bracket = solved[..., None] * solved[:, :, None].conj() - inverse
    growth = 1 + (np.einsum("kijf,tfji->tkf", matrices, bracket) / np.einsum("kijf,tfji->tkf", matrices, inverse)).real
    trust = 1 / np.maximum(growth / 2, 1) ** np.array([2, 1, 1])[:, None]
    kinds = np.stack([trust * variances / variances.sum(axis=1, keepdims=True), trust * variances])

    caps = tiles.zeros(2, N_FRAMES) + 1e9
    frames, slots = (
        gaussian.Frames(
            tiles.tile_spectra(spectra), tiles.tile(weights), caps, present, np.ones(present.shape, np.float32)
        ),
        np.arange(N_FRAMES),
    )
    means = gaussian.posterior_means(frames, slots, tiles.pack(matrices), tiles.tile_spectra(matrices[:, :, 0]))
    close(tiles.untile_spectra(means)[..., :-1], variances * np.einsum("kjf,tfj->tkf", matrices[:, 0], solved))
    sums = gaussian.em_pass(frames, slots, tiles.pack(matrices), n_dense=2, by_power=True)
    for ours, total, kind in zip(sums.brackets, sums.weights, kinds, strict=True):
        close(tiles.unpack(ours), np.einsum("tkf,tfij->kijf", kind * variances, bracket))
        close(tiles.untile(total), kind.sum(axis=0))
    floor = gaussian.LEAST_SHARE * variances.sum(axis=1, keepdims=True)
    near = np.eye(N_FRAMES) + np.eye(N_FRAMES, k=1) + np.eye(N_FRAMES, k=-1)
    summed = np.einsum("st,tkf->skf", near, np.maximum(variances * growth, floor) * present[:, :, None])
    averaged = summed / (near @ present)[:, :, None] @ np.kron(np.eye(2), gaussian.NEIGHBOURS)
    close(tiles.untile(frames.variances)[present], averaged[present])


def test_indefinite_and_broken_matrices_are_made_positive(matrices):
    matrices[0, 0, 0] *= -0.01
    matrices[1, 0, 0, 3] = np.nan
    mended = tiles.unpack(hermitian.positive(tiles.pack(matrices), 1e-3)).transpose(0, 3, 1, 2)
    assert np.linalg.eigvalsh(mended).min() > 0
    close(mended[2], tiles.unpack(hermitian.normalised(tiles.pack(matrices), 1e-3))[2].transpose(2, 0, 1))


def test_blend_solves_non_negative_least_squares():
    rng = np.random.default_rng(0)
    columns, targets = rng.standard_normal((40, 4)), rng.standard_normal((6, 40))
    columns /= np.linalg.norm(columns, axis=0)
    close(blend(columns.T @ columns, targets @ columns), np.array([nnls(columns, target)[0] for target in targets]))
