"""Each kernel against plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamsep._kernels import gaussian, hermitian, tiles

N_FRAMES, N_CLASSES, N_BINS = 9, 3, 32


@pytest.fixture(params=[2, 3, 7, 8])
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
    close(tiles.column(tiles.pack(matrices), 0), matrices[:, :, 0])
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


def test_tile_covariances_sum_each_frames_bins(spectra, weights):
    frames, own = np.array([7, 0, 3]), weights[:3, 0]
    sums = hermitian.tile_covariances(tiles.tile_spectra(spectra), tiles.tile(own), frames)
    each = np.einsum("tf,tif,tjf->ftij", own, spectra[frames], spectra[frames].conj())
    close(tiles.unpack_plain(sums), each.reshape(len(sums), -1, *each.shape[1:]).sum(axis=1))


def test_products_with_vectors_match(spectra, matrices):
    tiled, first, frames = tiles.tile_spectra(spectra), tiles.pack(matrices[:1]), np.arange(N_FRAMES)
    products = np.einsum("kijf,tjf->tkif", matrices, spectra)
    forms = np.einsum("tif,tkif->tkf", spectra.conj(), products).real
    close(tiles.untile_spectra(hermitian.transform(first, tiled))[..., :-1], products[:, 0])
    close(hermitian.transform_plain(first, spectra), products[:, 0])
    close(tiles.untile(hermitian.quadratic(first, tiled, frames)), forms[:, 0])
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
    packed = tiles.pack(matrices)
    means = gaussian.posterior_means(frames, slots, packed, tiles.tile_spectra(matrices[1:, :, 0]))
    close(tiles.untile_spectra(means)[..., :-1], (variances * np.einsum("kjf,tfj->tkf", matrices[:, 0], solved))[:, 1:])
    sums = gaussian.em_pass(frames, slots, packed, n_kinds=2)
    for kind, classes in enumerate([np.array([2]), np.arange(N_CLASSES)]):
        brackets = np.einsum("tkf,tfij->kijf", kinds[kind] * variances, bracket)
        moments = np.einsum("kijf,kjlf,klmf->kimf", matrices, brackets, matrices)
        moments += matrices * kinds[kind].sum(axis=0)[:, None, None]
        expected, out = matrices.copy(), packed.copy()
        expected[classes] = (2 * matrices + moments)[classes]
        gaussian.add_moments(sums, kind, packed, classes, 2 * packed, out)
        close(tiles.unpack(out), expected)
    floor = gaussian.LEAST_SHARE * variances.sum(axis=1, keepdims=True)
    near = np.eye(N_FRAMES) + np.eye(N_FRAMES, k=1) + np.eye(N_FRAMES, k=-1)
    summed = np.einsum("st,tkf->skf", near, np.maximum(variances * growth, floor) * present[:, :, None])
    averaged = summed / (near @ present)[:, :, None] @ np.kron(np.eye(2), gaussian.NEIGHBOURS)
    close(tiles.untile(frames.variances)[present], averaged[present])


def test_finished_scms_are_smoothed_and_normalised_in_the_chosen_classes_only(matrices):
    packed, smoother = tiles.pack(matrices), tiles.smoother(2)
    expected = packed.copy()
    expected[:, 1] = hermitian.normalised(packed @ smoother, 0.1)[:, 1]
    gaussian.finish_scms(packed, np.array([1]), smoother, 0.1)
    close(packed, expected)


def test_cross_covariances_and_mean_diagonals_are_those_of_products(matrices):
    packed, first = tiles.pack(matrices), tiles.pack(matrices[:1])
    products = np.einsum("kijf,jlf->kilf", matrices, matrices[0])
    cross_covariances = gaussian.cross_covariances_from(packed, first, np.array([1, 0]))
    close(tiles.untile_spectra(cross_covariances)[..., :-1], np.stack([products[1, :, 1], products[2, :, 0]]))
    close(
        tiles.untile(hermitian.mean_diagonal_of(packed, first)), np.einsum("kiif->kf", products).real / len(products[0])
    )


def test_sources_share_what_the_noise_leaves(spectra, weights):
    slots, parts, noise = np.array([5, 2]), weights[:2, :2, :2].copy(), weights[:2, 0]
    variances, caps = tiles.zeros(2, N_FRAMES, N_CLASSES), tiles.zeros(2, N_FRAMES)
    gaussian.share_out(tiles.tile_spectra(spectra), variances, caps, slots, parts, tiles.tile(noise), 9.0)
    power = np.mean(np.abs(spectra[slots]) ** 2, axis=1)
    left = (power**3 / (power + 2 * noise) ** 2)[:, None] * np.repeat(parts.transpose(1, 2, 0), 16, axis=2)
    close(tiles.untile(variances)[slots], np.concatenate([np.minimum(noise, power)[:, None], left], axis=1))
    close(tiles.untile(caps)[slots], 9 * noise)


def test_indefinite_and_broken_matrices_are_made_positive(matrices):
    matrices[0, 0, 0] *= -0.01
    matrices[1, 0, 0, 3] = np.nan
    mended = tiles.unpack(hermitian.positive(tiles.pack(matrices), 1e-3)).transpose(0, 3, 1, 2)
    assert np.linalg.eigvalsh(mended).min() > 0
    close(mended[2], tiles.unpack(hermitian.normalised(tiles.pack(matrices), 1e-3))[2].transpose(2, 0, 1))
