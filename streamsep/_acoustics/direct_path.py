"""Who dominates each band of a frame in overlap, judged by each source's direct path.

Diarization says who talks in a frame, but not in which bands. EM that starts from that alone gives one talker another's
fricatives or lowest harmonics, and seldom recovers. A direct path is one delay and one gain for each microphone at all
frequencies, so it ties the bands together. It is estimated from the audio, and needs no geometry.
"""

import numpy as np
from scipy.ndimage import convolve1d

from streamsep._acoustics.activity_mask import ActivityMask
from streamsep._acoustics.frames import N_TILES
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.matrix import TINY
from streamsep._signal.whitening import Whitener
from streamsep._types import Complexes, Floats, Integers

LOADING = 0.1  # the sound that is neither direct nor diffuse, such as early echoes, as a share of the diffuse power
ONSET_LAG = 2  # a bin's power is compared with that this many frames before: nearer ones hold mostly the same sound
DOMINANCE = 3  # the exponent on a source's shares, so that only frames that it dominates give its direct path
NOISE_FRAMES = 3.0  # a noise must dominate this many frames to get a direct path: a fainter one finds a talker's
NEAR_FRAMES, NEAR_TILES = (1.0, 1.0, 1.0), (0.5, 1.0, 0.5)  # smooths over 0.2 s and 125 Hz: one band has too few bins
SLOPE, MOST_SPREAD = 12.0, 2.2  # converts a lead in the share of power to log odds, and caps their standard deviation
TRUSTED = 0.2  # a band counts fully once its leads have this correlation with the shares of whole frames
# The share of a source's mean lead in a band that is subtracted: a lead that never changes may be a talker's pitch, but
# may also be a room mode.
STEADY_LEAD = 0.5

_RADIANS = np.pi * (np.arange(N_TILES) + 0.5) / N_TILES  # per sample, in the middle of each tile
_DELAYS = np.arange(-64, 64, 0.25)  # the candidates, in samples: up to 1.4 m
_PHASORS = np.exp(1j * _RADIANS[:, None] * _DELAYS).astype(np.complex64)
_SPEECH = slice(2, 112)  # the tiles from 125 Hz to 7 kHz


def band_log_odds(spectra: Floats, slots: Integers, whitener: Whitener, activity: ActivityMask) -> Floats:
    """How much likelier each source is in each tile than in the frame as a whole, (len(slots), n_sources, N_TILES).

    Args:
        spectra: Tiled frames, whitened by ``whitener``.
        slots: The frames to judge, oldest first. ``activity`` has a row for each.
    """
    activity = _without_faint_noises(activity)
    undo = tiles.unpack_plain(whitener.inverse[:, 0, :, 0])
    n_mics = undo.shape[1]
    precision = np.linalg.inv(undo @ undo + LOADING * np.eye(n_mics, dtype=np.float32))
    metric = undo @ precision @ undo  # gives a whitened frame's power as if the whitener had that loading
    onsets = _onset_covariances(spectra, slots, metric)
    own = tiles.unpack_plain(_dominance(activity).T @ onsets)
    steering = _steering_vectors(own, undo, metric)

    # An MVDR beam towards each source, scaled to give the part of the power that the direct path explains.
    beams = steering @ precision.mT
    beams = beams @ undo.mT / np.sqrt(np.vecdot(steering, beams).real + TINY)[..., None]
    forms = np.concatenate([beams[..., None] * beams[..., None, :].conj(), metric[:, None]], axis=1)
    powers = (onsets @ (tiles.pack_plain(forms).mT * hermitian.counts_in_traces(n_mics))).transpose(1, 2, 0)
    powers = convolve1d(convolve1d(powers, NEAR_TILES, axis=2), NEAR_FRAMES, axis=0)
    of_diffuse = np.trace(forms, axis1=2, axis2=3).real.T
    return _log_odds(powers[:, :-1] / (powers[:, -1:] + TINY) - of_diffuse[:-1] / of_diffuse[-1], activity)


def _dominance(activity: ActivityMask) -> Floats:
    return activity.shares**DOMINANCE * activity.frame_weights


def _without_faint_noises(activity: ActivityMask) -> ActivityMask:
    """Noises are the sources whose frames do not have the full weight."""
    present = activity.present & ((activity.frame_weights == 1) | (_dominance(activity).sum(axis=0) > NOISE_FRAMES))
    return activity._replace(shares=activity.shares * present, present=present)


def _onset_covariances(spectra: Floats, slots: Integers, metric: Complexes) -> Floats:
    """Each tile's covariance in each frame, packed. A bin counts by how much its power rose, not by how loud it is."""
    power = hermitian.quadratic(tiles.in_all_lanes(tiles.pack_plain(metric)), spectra, slots)
    before = power[:, np.maximum(np.arange(len(slots)) - ONSET_LAG, 0)]
    return hermitian.tile_covariances(spectra, np.square(power / (power + before)) / power, slots)


def _steering_vectors(covariances: Complexes, undo: Complexes, metric: Complexes) -> Complexes:
    """Each source's direct path, (N_TILES, n_sources, n_mics), from its whitened ``covariances`` in each tile.

    A microphone's delay and polarity are those of the peak of its generalised cross-correlation with the first.
    """
    covariances, undo, metric = covariances[_SPEECH], undo[_SPEECH, None], metric[_SPEECH, None]
    covariances = undo @ (covariances / (np.sum(covariances * metric.conj(), axis=(2, 3), keepdims=True).real + TINY))
    diffuse = undo / np.trace(metric, axis1=2, axis2=3).real[..., None, None]
    gains = np.sqrt(np.maximum(np.vecdot(undo, covariances).real.mean(axis=0), 0))
    cross_spectra = ((covariances - diffuse) @ undo[..., :1])[..., 0]
    correlations = (cross_spectra.reshape(len(undo), -1).T @ _PHASORS[_SPEECH]).real.reshape(*gains.shape, -1)
    peaks = np.abs(correlations).argmax(axis=2)
    signs = np.sign(np.take_along_axis(correlations, peaks[..., None], axis=2)[..., 0])
    steering = _PHASORS[:, peaks].conj() * signs * gains
    steering[..., 0] = gains[:, 0]
    return np.asarray(steering)


def _log_odds(direct_shares: Floats, activity: ActivityMask) -> Floats:
    """From the share of each tile's power that each direct path explains, to log odds among the sources present."""
    present, totals = activity.present[..., None], activity.shares.sum(axis=1) + TINY

    def mean(values: Floats) -> Floats:
        return np.asarray(np.tensordot(totals / totals.sum(), values, 1))

    usual = np.sum(direct_shares * present, axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    leads = (direct_shares - usual) * present
    steady = mean(leads) * present
    # In overlap a direct path can be a reflection's or someone else's, so it is checked against diarization.
    shares = (activity.shares / totals[:, None])[..., None]
    shares -= mean(shares)
    spread = np.sqrt(mean((leads - steady) ** 2)) + 1e-6
    correlation = mean((leads - steady) * shares) / (spread * np.sqrt(mean(shares**2)) + 1e-9)
    slope = np.clip(correlation / TRUSTED, 0, 1) * np.minimum(SLOPE, MOST_SPREAD / spread)
    return np.asarray(np.clip((leads - STEADY_LEAD * steady) * slope, -10, 10), np.float32)
