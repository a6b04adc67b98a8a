"""The long STFT frames in which sources are separated, and the multichannel Wiener estimator, given their SCMs.

This gives the output for whole recordings, and for live audio with a long look-ahead. The live long filters are
designed from the same model. SCM stands for spatial covariance matrix. Class 0 is the steady noise.
"""

from typing import NamedTuple

import numpy as np

from streamsep._kernels import cores, tiles
from streamsep._kernels.gaussian import Frames, posterior_means, share_out
from streamsep._types import Complexes, Flags, Floats, Integers

N_FFT = 4096  # 256 ms holds most of an ordinary room's echo; 128 ms costs about 2 dB
N_TILES = 128
NOISE_REACH = 100.0  # caps the noise variance at this times its level: a machine also thumps and rattles in one place
# A source that diarization has not confirmed is heard if it has these shares of all sources and of all sound.
HEARD_SHARES = (0.15, 0.01)
N_PASSES = 4  # EM iterations on a frame's variances, when the SCMs are fixed
LEAST_PART = 0.02  # added to each source's initial share of a bin, so that none that is present starts at zero


class SpatialModel(NamedTuple):
    """All that the estimator needs to know of the room. Never changed once made, so threads can share it."""

    whitener: Floats
    scms: Floats  # whitened, with a mean diagonal of 1
    # Each source's cross-covariance with the array's reference channel; then, if any, with its own reference.
    cross_covariances: tuple[Floats, ...]
    noise: Floats  # the noise's variance, (n_tiles, 1, WIDTH)
    powers: Floats  # each class's usual variance, (n_tiles, n_classes, WIDTH)


def empty_frames(n_mics: int, n_slots: int, n_classes: int) -> Frames:
    return Frames(
        tiles.zeros(N_TILES, n_slots, n_mics, 2),
        tiles.zeros(N_TILES, n_slots, n_classes),
        tiles.zeros(N_TILES, n_slots),
        np.zeros((n_slots, n_classes), bool),
        np.ones((n_slots, n_classes), np.float32),
    )


def guess_variances(frames: Frames, slots: Integers, parts: Floats, noise: Floats) -> None:
    """Initialise EM: the power above the noise is divided by ``parts``, (n_tiles, len(slots), n_sources)."""
    parts, noise = np.ascontiguousarray(parts + LEAST_PART, np.float32), np.ascontiguousarray(noise, np.float32)

    def guess(part: slice) -> None:
        share_out(*frames.of_tiles(part)[:3], slots, parts[part], noise[part], NOISE_REACH)

    cores.share(guess, len(parts), cores.LIGHT_PIECE)


def heard_in(frames: Frames, slot: int) -> Flags:
    """Which sources got a large share of a frame. One that is tried but silent still takes a little of everyone."""
    variances = frames.variances[: N_TILES // 2, slot] * frames.present[slot, :, None]
    whole = variances.sum(axis=1, keepdims=True)
    shares = np.sum((variances / whole) ** 2 * whole**0.25, axis=(0, 2)) / np.sum(whole**0.25)
    return np.asarray(shares[1:] > max(HEARD_SHARES[0] * shares[1:].sum(), HEARD_SHARES[1]))


def images(frames: Frames, slots: Integers, model: SpatialModel, *, masking: bool) -> Complexes:
    """The Wiener estimate in each bin, (len(slots), n_outputs, n_bins).

    The outputs are the sources at the array's reference, and then, if they have own references, each at its own.
    Without ``masking``, the filters change only when someone starts or stops being present.
    """
    if not masking:
        frames = frames._replace(variances=np.repeat(model.powers[:, None], len(frames.present), axis=1))
    views = [tiles.untile_spectra(posterior_means(frames, slots, model.scms, each)) for each in model.cross_covariances]
    return np.concatenate(views, axis=1) if len(views) > 1 else views[0]
