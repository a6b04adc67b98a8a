"""One EM pass of the full-rank Gaussian model (Duong, Vincent and Gribonval, 2010). ``tiles`` gives the layouts.

In each bin and frame, x is the sum over classes of c ~ N(0, v R): the shape R belongs to a class and a bin, and the
variance v also to a frame. With S the sum of all v R, and u = S^-1 x, the posterior has

    E[c] = v R u        E[c c^H] = v R + v^2 R (u u^H - S^-1) R

so a pass only sums the bracket, and R is put round it once, afterwards.

One frame of a few microphones says little about several variances. But a source is about as loud in the frames and
bins next to each other, so each pass ends by averaging them there.
"""

from typing import NamedTuple

from streamsep._kernels import tiles
from streamsep._kernels.hermitian import SILENCE, TINY, add_scaled, apply, dot, for_traces, invert_in_place, outer
from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import WIDTH, conj, load, make_complex, maximum, minimum, spread, store
from streamsep._types import Flags, Floats, Integers

LEAST_SHARE = 3e-4  # of a bin's variance: a class that fell to nothing could never come back
MOST_GROWTH = 100.0  # of a variance in one pass
NEIGHBOURS = tiles.smoother(2)  # 8 Hz each way, about the width of a harmonic


class Frames(NamedTuple):
    """What the model knows of each frame. Class 0 is the noise."""

    spectra: Floats
    variances: Floats  # (n_tiles, n_frames, n_classes, WIDTH); a pass updates them in place
    noise_caps: Floats  # (n_tiles, n_frames, WIDTH), the most that the noise's variance can be
    present: Flags  # (n_frames, n_classes); a class that is not present has no part in a frame
    says: Floats  # (n_frames, n_classes), how much a frame counts for a class's shape: less once its source has moved


class Sums(NamedTuple):
    """Sums over frames. Index 0 of the first axis weighs by a class's share of the bin, and index 1 by its power."""

    brackets: Floats  # (2, n_tiles, n_classes, n_mics * n_mics, WIDTH)
    weights: Floats  # (2, n_tiles, n_classes, WIDTH)


def em_pass(frames: Frames, slots: Integers, shapes: Floats, n_dense: int, *, by_power: bool) -> Sums:
    """Update the variances of ``slots``, which are in the order of time, in the tiles that ``shapes`` has.

    Args:
        n_dense: Tiles from this one up use only the even slots, at twice the weight.
        by_power: Whether to make the second kind of sums.
    """
    n_kinds = 1 + by_power
    sums = Sums(tiles.zeros(n_kinds, *shapes.shape[:3]), tiles.zeros(n_kinds, *shapes.shape[:2]))
    _em_pass(*frames, slots, shapes, for_traces(shapes), n_dense, *_scratch(frames), *sums)
    _average(frames, slots, len(shapes), n_dense)
    return sums


def refine_variances(frames: Frames, slots: Integers, shapes: Floats) -> None:
    """A pass in all bins that makes no sums, for shapes that are given."""
    sums = Sums(tiles.zeros(0, *shapes.shape[:3]), tiles.zeros(0, *shapes.shape[:2]))
    _em_pass(*frames, slots, shapes, for_traces(shapes), len(shapes), *_scratch(frames), *sums)
    _average(frames, slots, len(shapes), len(shapes))


def _average(frames: Frames, slots: Integers, n_tiles: int, n_dense: int) -> None:
    """Average each variance with its neighbours in time, where its class is present, and in its tile."""
    for part, used in ((slice(min(n_dense, n_tiles)), slots), (slice(n_dense, n_tiles), slots[slots % 2 == 0])):
        _blur(frames.variances[part], frames.present, used, NEIGHBOURS, tiles.zeros(1))


def posterior_means(frames: Frames, slots: Integers, shapes: Floats, pickups: Floats) -> Floats:
    """``v p^H u`` as tiled spectra with a channel for each class, where ``pickups`` has a frame p for each class."""
    out = tiles.zeros(len(shapes), len(slots), shapes.shape[1], 2)
    _posterior_means(frames.spectra, frames.variances, frames.present, slots, shapes, pickups, *_scratch(frames), out)
    return out


def _scratch(frames: Frames) -> tuple[Floats, Floats]:
    n_mics = frames.spectra.shape[2]
    return tiles.zeros(3, n_mics**2), tiles.zeros(2, n_mics, 2)


@step
def _solve(x: Floats, shapes: Floats, variances: Floats, present: Flags, matrices: Floats, vectors: Floats) -> None:
    """Leaves S^-1 in the first of ``matrices``, and u in the first of ``vectors``."""
    inverse = matrices[0]
    for i in range(len(inverse)):
        store(inverse, (i,), load(shapes, (0, i)) * load(variances, (0,)))
    for k in range(1, len(shapes)):
        if present[k]:
            add_scaled(inverse, shapes[k], load(variances, (k,)))
    invert_in_place(inverse, vectors[1], matrices[2])
    apply(inverse, x, vectors[0])


@kernel
def _em_pass(
    spectra: Floats, variances: Floats, noise_caps: Floats, present: Flags, says: Floats, slots: Integers,
    shapes: Floats, doubled: Floats, n_dense: int, matrices: Floats, vectors: Floats, brackets: Floats, weights: Floats,
) -> None:  # fmt: skip
    inverse, bracket = matrices[0], matrices[1]
    for tile in range(len(shapes)):
        stride = 1 if tile < n_dense else 2
        for slot in slots:
            if slot % stride:
                continue
            own, here = variances[tile, slot], present[slot]
            _solve(spectra[tile, slot], shapes[tile], own, here, matrices, vectors)
            outer(vectors[0], bracket)
            add_scaled(bracket, inverse, spread(-1))
            whole = spread(0)
            for k in range(len(own)):
                if here[k]:
                    whole += load(own, (k,))
            cap = load(noise_caps, (tile, slot))
            for k in range(len(own)):
                if not here[k]:
                    continue
                variance = load(own, (k,))
                growth = 1 + dot(doubled[tile, k], bracket) / maximum(dot(doubled[tile, k], inverse), TINY)
                updated = maximum(variance * minimum(growth, MOST_GROWTH), whole * LEAST_SHARE + SILENCE)
                # A bin far louder than the model allows, like a stranger's word, must not drag the shape along.
                trust = 1 / maximum(growth * 0.5, 1)
                if k == 0:
                    updated, trust = minimum(updated, cap), trust * trust
                store(own, (k,), updated)
                for kind in range(len(brackets)):
                    weight = trust * (stride * says[slot, k]) * (variance if kind else variance / whole)
                    add_scaled(brackets[kind, tile, k], bracket, weight * variance)
                    store(weights, (kind, tile, k), load(weights, (kind, tile, k)) + weight)


@kernel
def _blur(variances: Floats, present: Flags, slots: Integers, smoother: Floats, mean: Floats) -> None:
    for tile in range(len(variances)):
        own = variances[tile]
        for k in range(own.shape[1]):
            before, n_before = spread(0), 0
            for i, slot in enumerate(slots):
                if not present[slot, k]:
                    before, n_before = spread(0), 0
                    continue
                now = load(own, (slot, k))
                if i + 1 < len(slots) and present[slots[i + 1], k]:
                    store(mean, (0,), (before + now + load(own, (slots[i + 1], k))) / (n_before + 2))
                else:
                    store(mean, (0,), (before + now) / (n_before + 1))
                before, n_before, smooth = now, 1, spread(0)
                for lane in range(WIDTH):
                    smooth += load(smoother, (lane,)) * mean[0, lane]
                store(own, (slot, k), smooth)


@kernel
def _posterior_means(
    spectra: Floats, variances: Floats, present: Flags, slots: Integers, shapes: Floats, pickups: Floats,
    matrices: Floats, vectors: Floats, out: Floats,
) -> None:  # fmt: skip
    for tile in range(len(shapes)):
        for i in range(len(slots)):
            own, here = variances[tile, slots[i]], present[slots[i]]
            _solve(spectra[tile, slots[i]], shapes[tile], own, here, matrices, vectors)
            for k in range(len(own)):
                if here[k]:
                    mean = make_complex(0, 0)
                    for mic in range(spectra.shape[2]):
                        mean += conj(load(pickups, (tile, k, mic))) * load(vectors, (0, mic))
                    store(out, (tile, i, k), mean * load(own, (k,)))
