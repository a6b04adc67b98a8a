"""One EM pass of the full-rank Gaussian model (Duong, Vincent and Gribonval, 2010). ``tiles`` gives the layouts.

In each bin and frame, x is the sum over classes of c ~ N(0, v R): the spatial covariance matrix (SCM) R belongs to a
class and a bin, and the variance v also to a frame. With S the sum of all v R, and u = S^-1 x, the posterior has

    E[c] = v R u        E[c c^H] = v R + v^2 R (u u^H - S^-1) R

so a pass only sums the term in brackets, and multiplies that sum by R on both sides once, afterwards.

One frame of a few microphones says little about several variances. But a source is about as loud in the frames and
bins next to each other, so each pass ends by averaging them there.
"""

import math
from typing import NamedTuple

from streamsep._kernels import cores, tiles
from streamsep._kernels.hermitian import scratch_for
from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import (
    WIDTH,
    Lanes,
    abs2,
    conj,
    imag,
    load,
    make_complex,
    maximum,
    minimum,
    real,
    spread,
    store,
)
from streamsep._kernels.matrix import (
    SILENCE,
    TINY,
    add_scaled,
    apply,
    entry,
    make_positive,
    mean_power,
    put_round,
    sweep,
)
from streamsep._types import Flags, Floats, Integers

LEAST_SHARE = 3e-4  # the floor on a class's share of a bin's variance: from zero it could never recover
MOST_GROWTH = 100.0  # the largest factor by which a variance can grow in one pass
NEIGHBOURS = tiles.smoother(2)  # smooths variances over 8 Hz each way, about the width of a harmonic


class Frames(NamedTuple):
    """What the model knows of each frame. Class 0 is the noise."""

    spectra: Floats
    variances: Floats  # (n_tiles, n_frames, n_classes, WIDTH); a pass updates them in place
    noise_caps: Floats  # (n_tiles, n_frames, WIDTH), the most that the noise's variance can be
    present: Flags  # (n_frames, n_classes); a class that is not present has no part in a frame
    frame_weights: Floats  # (n_frames, n_classes), how much a frame counts for a class's SCM: less once it has moved

    def of_tiles(self, part: slice) -> "Frames":
        return Frames(self.spectra[part], self.variances[part], self.noise_caps[part], self.present, self.frame_weights)


class Sums(NamedTuple):
    """The E step's sufficient statistics. Kind 0 weights frames by the ratio mask (v over the sum of all v), 1 by v.

    ``brackets`` sums the bracketed term of the module's formula. The noise has none of kind 0, as EM does not learn its
    SCM.
    """

    brackets: Floats  # (n_tiles, n_kinds, n_classes, n_mics * n_mics, WIDTH)
    weights: Floats  # (n_tiles, n_kinds, n_classes, WIDTH)


def em_pass(frames: Frames, slots: Integers, scms: Floats, n_kinds: int) -> Sums:
    """The E step: update the variances of ``slots``, given in time order, and return the sums for the M step."""
    n_tiles, n_classes, n_entries, _ = scms.shape
    sums = Sums(tiles.zeros(n_tiles, n_kinds, n_classes, n_entries), tiles.zeros(n_tiles, n_kinds, n_classes))
    _em_pass(*frames, slots, scms, NEIGHBOURS, *scratch_for(scms), *sums)
    return sums


def refine_variances(frames: Frames, slots: Integers, scms: Floats) -> None:
    """Update only the variances, with the SCMs held fixed."""
    cores.share(lambda part: em_pass(frames.of_tiles(part), slots, scms[part], n_kinds=0), len(scms))


def add_moments(sums: Sums, kind: int, scms: Floats, classes: Integers, base: Floats, out: Floats) -> None:
    """For some classes, ``base`` plus the weighted sum of E[c c^H] / v. ``out`` may be ``base`` or ``scms``."""
    _add_moments(*sums, kind, scms, classes, base, *scratch_for(scms), out)


def finish_scms(moments: Floats, classes: Integers, smoother: Floats, loading: float) -> None:
    """End the M step for some classes, in place: smooth over bins by ``smoother``, then as ``hermitian.positive``."""
    _finish_scms(moments, classes, smoother, loading, *scratch_for(moments))


def posterior_means(frames: Frames, slots: Integers, scms: Floats, cross_covariances: Floats) -> Floats:
    """Each source's Wiener estimate ``v p^H u``, as tiled spectra. p is its vector in ``cross_covariances``."""
    out = tiles.zeros(len(scms), len(slots), cross_covariances.shape[1], 2)

    def estimate(part: slice) -> None:
        own = frames.spectra[part], frames.variances[part], frames.present
        _posterior_means(*own, slots, scms[part], cross_covariances[part], *scratch_for(scms), out[part])

    cores.share(estimate, len(scms))
    return out


def cross_covariances_from(scms: Floats, unwhitener: Floats, mics: Integers) -> Floats:
    """For each source, the cross-covariance of its whitened sound with its sound at its microphone in ``mics``."""
    out = tiles.empty(len(scms), len(mics), math.isqrt(scms.shape[2]), 2)
    _cross_covariances(scms, unwhitener, mics, scratch_for(scms)[1], out)
    return out


@kernel
def share_out(
    spectra: Floats, variances: Floats, noise_caps: Floats, slots: Integers, parts: Floats, noise: Floats, reach: float
) -> None:
    """Initialise the variances: the noise's, capped at ``reach`` times its level, and the sources' parts of the rest.

    Args:
        parts: (n_tiles, len(slots), n_sources).
        noise: (n_tiles, len(slots), WIDTH), or the same for all slots as (n_tiles, 1, WIDTH).
    """
    for tile in range(len(spectra)):
        for i in range(len(slots)):
            power, level = mean_power(spectra[tile, slots[i]]), load(noise, (tile, min(i, noise.shape[1] - 1)))
            gain = power / (power + 2 * level)
            store(variances, (tile, slots[i], 0), minimum(level, power))
            store(noise_caps, (tile, slots[i]), level * reach)
            for source in range(parts.shape[2]):
                store(variances, (tile, slots[i], source + 1), power * gain * gain * parts[tile, i, source])


@kernel
def _em_pass(
    spectra: Floats, variances: Floats, noise_caps: Floats, present: Flags, frame_weights: Floats, slots: Integers,
    scms: Floats, smoother: Floats, matrices: Floats, vectors: Floats, brackets: Floats, weights: Floats,
) -> None:  # fmt: skip
    for tile in range(len(scms)):
        frames = spectra[tile], variances[tile], noise_caps[tile], present, frame_weights
        _pass_in_tile(*frames, slots, scms[tile], matrices, vectors, brackets[tile], weights[tile])
        _blur(variances[tile], present, slots, smoother, matrices[0])


@step
def _pass_in_tile(
    spectra: Floats, variances: Floats, noise_caps: Floats, present: Flags, frame_weights: Floats, slots: Integers,
    scms: Floats, matrices: Floats, vectors: Floats, brackets: Floats, weights: Floats,
) -> None:  # fmt: skip
    minus_inverse, bracket, n_mics = matrices[0], matrices[1], spectra.shape[1]
    for slot in slots:
        own, here = variances[slot], present[slot]
        whole = _solve(spectra[slot], scms, own, here, minus_inverse, vectors)
        _add_outer(minus_inverse, vectors[0], bracket)
        for k in range(len(own)):
            if not here[k]:
                continue
            variance = load(own, (k,))
            surplus, minus_expected = _traces(scms[k], bracket, minus_inverse, n_mics)
            growth = 1 + surplus / maximum(minus_expected * -1, TINY)
            updated = maximum(variance * minimum(growth, MOST_GROWTH), whole * LEAST_SHARE + SILENCE)
            # A bin far louder than the model allows, like an interferer's word, must not drag the SCM along.
            trust = 1 / maximum(growth * 0.5, 1)
            if k == 0:
                updated, trust = minimum(updated, load(noise_caps, (slot,))), trust * trust
            store(own, (k,), updated)
            for kind in range(k == 0, len(brackets)):
                weight = trust * frame_weights[slot, k] * (variance if kind else variance / whole)
                add_scaled(brackets[kind, k], bracket, weight * variance)
                store(weights, (kind, k), load(weights, (kind, k)) + weight)


@step
def _solve(x: Floats, scms: Floats, variances: Floats, present: Flags, matrix: Floats, vectors: Floats) -> Lanes:
    """Write -S^-1 to ``matrix``, and -u to the first of ``vectors``. Returns the sum of the variances."""
    whole = load(variances, (0,))
    for i in range(len(matrix)):
        store(matrix, (i,), load(scms, (0, i)) * whole)
    for k in range(1, len(scms)):
        if present[k]:
            add_scaled(matrix, scms[k], load(variances, (k,)))
            whole += load(variances, (k,))
    sweep(matrix, vectors)
    apply(matrix, x, vectors[0])
    return whole


@step
def _add_outer(matrix: Floats, vector: Floats, out: Floats) -> None:
    n_mics = len(vector)
    for i in range(n_mics):
        left = load(vector, (i,))
        store(out, (i * n_mics + i,), load(matrix, (i * n_mics + i,)) + abs2(left))
        for j in range(i):
            product = left * conj(load(vector, (j,)))
            store(out, (i * n_mics + j,), load(matrix, (i * n_mics + j,)) + real(product))
            store(out, (j * n_mics + i,), load(matrix, (j * n_mics + i,)) + imag(product))


@step
def _traces(scm: Floats, a: Floats, b: Floats, n_mics: int) -> tuple[Lanes, Lanes]:
    """Half the traces of ``scm @ a`` and ``scm @ b``: the entries off the diagonal are packed once."""
    even_a = even_b = odd_a = odd_b = spread(0)
    for i in range(n_mics):
        on_diagonal = load(scm, (i * n_mics + i,)) * 0.5
        odd_a -= on_diagonal * load(a, (i * n_mics + i,))
        odd_b -= on_diagonal * load(b, (i * n_mics + i,))
    for i in range(0, len(scm), 2):
        even_a += load(scm, (i,)) * load(a, (i,))
        even_b += load(scm, (i,)) * load(b, (i,))
        if i + 1 < len(scm):
            odd_a += load(scm, (i + 1,)) * load(a, (i + 1,))
            odd_b += load(scm, (i + 1,)) * load(b, (i + 1,))
    return even_a + odd_a, even_b + odd_b


@step
def _blur(variances: Floats, present: Flags, slots: Integers, smoother: Floats, spare: Floats) -> None:
    """Smooth each variance over adjacent frames in which its class is present, and over nearby bins of its tile."""
    for k in range(variances.shape[1]):
        before, n_before = spread(0), 0
        for i, slot in enumerate(slots):
            if not present[slot, k]:
                before, n_before = spread(0), 0
                continue
            now = load(variances, (slot, k))
            if i + 1 < len(slots) and present[slots[i + 1], k]:
                store(spare, (0,), (before + now + load(variances, (slots[i + 1], k))) / (n_before + 2))
            else:
                store(spare, (0,), (before + now) / (n_before + 1))
            before, n_before = now, 1
            store(variances, (slot, k), smoothed(spare, 0, smoother))


@step
def smoothed(values: Floats, row: int, smoother: Floats) -> Lanes:
    """``values[row] @ smoother``."""
    smooth = spread(0)
    for lane in range(WIDTH):
        smooth += load(smoother, (lane,)) * values[row, lane]
    return smooth


@kernel
def _add_moments(
    brackets: Floats, weights: Floats, kind: int, scms: Floats, classes: Integers, base: Floats, matrices: Floats,
    vectors: Floats, out: Floats,
) -> None:  # fmt: skip
    for tile in range(len(scms)):
        for k in classes:
            put_round(scms[tile, k], brackets[tile, kind, k], vectors, matrices[0])
            weight = load(weights, (tile, kind, k))
            for i in range(scms.shape[2]):
                moment = load(scms, (tile, k, i)) * weight + load(matrices, (0, i))
                store(out, (tile, k, i), load(base, (tile, k, i)) + moment)


@kernel
def _finish_scms(
    moments: Floats, classes: Integers, smoother: Floats, loading: float, matrices: Floats, vectors: Floats
) -> None:
    for tile in range(len(moments)):
        for k in classes:
            own = moments[tile, k]
            for i in range(len(own)):
                store(own, (i,), smoothed(own, i, smoother))
            make_positive(own, loading, matrices[0], vectors)


@kernel
def _posterior_means(
    spectra: Floats, variances: Floats, present: Flags, slots: Integers, scms: Floats, cross_covariances: Floats,
    matrices: Floats, vectors: Floats, out: Floats,
) -> None:  # fmt: skip
    for tile in range(len(scms)):
        for i in range(len(slots)):
            own, here, is_solved = variances[tile, slots[i]], present[slots[i]], False
            for source in range(cross_covariances.shape[1]):
                if not here[source + 1]:
                    continue
                if not is_solved:
                    _solve(spectra[tile, slots[i]], scms[tile], own, here, matrices[0], vectors)
                    is_solved = True
                mean = make_complex(0, 0)
                for mic in range(spectra.shape[2]):
                    mean -= conj(load(cross_covariances, (tile, source, mic))) * load(vectors, (0, mic))
                store(out, (tile, i, source), mean * load(own, (source + 1,)))


@kernel
def _cross_covariances(scms: Floats, unwhitener: Floats, mics: Integers, vectors: Floats, out: Floats) -> None:
    n_mics = out.shape[2]
    for tile in range(len(out)):
        for source in range(len(mics)):
            for i in range(n_mics):
                store(vectors, (0, i), entry(unwhitener[tile, 0], n_mics, i, mics[source]))
            apply(scms[tile, source + 1], vectors[0], out[tile, source])
