"""The activity mask: which sources are present in each long STFT frame. It is all that diarization tells EM.

A hop and a long frame with the same number end at the same sample.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from streamsep._types import Flags, Floats

# The weight of a hop's onset in its own long frame and the next ones: sound fills the window, then reverberates.
REACH = np.array([0.5, 1, 1, 0.6, 0.36, 0.22, 0.13, 0.08, 0.05, 0.03]) / 3.97
PRESENT_CHANCE = 0.25  # the probability above which a source is present: low, as a missed word costs more than a leak
# Frames added before and after a turn, since its start may have been missed and its reverberation outlasts it.
PRESENT_BEFORE, PRESENT_AFTER = 2, 9
FAINT_SHARE = 0.1  # added to the sum that normalises the shares, so that no source gets all of a faint frame
LEAST_WEIGHT = 0.02
BAND_SPREAD = 1.5  # the standard deviation to which the subbands' log odds are scaled
NEAR_SUBBANDS = (0.5, 1, 0.5)  # smooths over subbands, since one subband of one frame has too few bins to judge by
# The share of a source's mean lead in a subband that is subtracted: a lead that never changes may be a talker's pitch,
# but may also be a room mode.
STEADY_LEAD = 0.5


class ActivityMask(NamedTuple):
    """Each field is (n_frames, n_sources), and ``log_odds`` has a further axis of subbands."""

    shares: Floats
    present: Flags
    frame_weights: Floats  # the frame's weight in the estimate of the source's spatial covariance
    log_odds: Floats | None = None  # how much likelier the source is in a subband than in the frame as a whole


def activity_mask_from(chances: Floats, onset_shares: Floats, is_noise: Flags) -> ActivityMask:
    """Build the mask from each source's probability of being active in each hop, and its share of the onsets."""
    shares = np.zeros(onset_shares.shape, np.float32)
    for source, own in enumerate(onset_shares.T):
        shares[:, source] = np.convolve(own, REACH)[: len(own)]
    shares /= shares.sum(axis=1, keepdims=True) + FAINT_SHARE
    width = PRESENT_BEFORE + 1 + PRESENT_AFTER
    surest = maximum_filter1d(chances, width, axis=0, mode="constant", origin=PRESENT_AFTER - width // 2)
    present = surest > PRESENT_CHANCE
    # Weight a noise's frames by its share, or it would learn a talker's low frequencies, where it is itself silent.
    frame_weights = np.where(is_noise, shares**2 + LEAST_WEIGHT, 1).astype(np.float32)
    return ActivityMask(shares * present, present, frame_weights)


def with_fits(activity: ActivityMask, fits: Floats) -> ActivityMask:
    """Add the log odds of each source in each subband, from how well it explains that subband of each hop.

    In overlap, EM initialised from whole frames gives one talker another's fricatives or lowest harmonics. A whole
    recording has enough iterations to correct that, but live input does not.
    """
    present = activity.present[..., None]
    fits = convolve1d(fits, REACH, axis=0, mode="constant", origin=-(len(REACH) // 2))
    fits = convolve1d(fits, NEAR_SUBBANDS, axis=2)
    n_present = present.sum(axis=1, keepdims=True)
    leads = (fits - np.sum(fits * present, axis=1, keepdims=True) / np.maximum(n_present, 1)) * present
    is_contested = present & (n_present > 1)
    leads -= STEADY_LEAD * leads.sum(axis=0) / (is_contested.sum(axis=0) + 1) * is_contested
    spreads = np.sqrt(np.sum(leads**2, axis=(0, 1)) / (is_contested.sum() + 1)) + 1e-6
    return activity._replace(log_odds=np.clip(BAND_SPREAD * leads / spreads, -10, 10).astype(np.float32))
