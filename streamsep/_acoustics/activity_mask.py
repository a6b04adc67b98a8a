"""From who is heard in each hop to who is present in the long frames. This is all that diarization tells the separator.

A hop and a long frame with the same number end at the same sample.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from streamsep._types import Flags, Floats

# How much a hop's new sound says about the long frames from its own on: sound fills the window, then rings.
REACH = np.array([0.5, 1, 1, 0.6, 0.36, 0.22, 0.13, 0.08, 0.05, 0.03]) / 3.97
PRESENT_CHANCE = 0.25  # a missed word costs more than a leak
PRESENT_BEFORE, PRESENT_AFTER = 2, 9  # frames round a turn, in which its start may have been missed and its echo lasts
FAINT_SHARE = 0.1  # where all sources together have less, none of them gets a full share
LEAST_WEIGHT = 0.02
BAND_SPREAD = 1.5  # of the log odds that a subband is one source's more than another's
NEAR_SUBBANDS = (0.5, 1, 0.5)  # one subband of one frame has too few bins to tell
STEADY_LEAD = (
    0.5  # is taken off a lead that never changes: it may be a talker's pitch, but also one of the room's modes
)


class ActivityMask(NamedTuple):
    """Each is (n_frames, n_sources), and the last has a further axis of subbands."""

    shares: Floats
    present: Flags
    frame_weights: Floats  # how much the frame is to teach of the source
    log_odds: Floats | None = None  # by which a subband is more the source's than the frame as a whole is


def activity_mask_from(chances: Floats, onset_shares: Floats, is_noise: Flags) -> ActivityMask:
    """From each source's chance of being active in each hop, and its share of the hop's new sound."""
    shares = np.zeros(onset_shares.shape, np.float32)
    for source, own in enumerate(onset_shares.T):
        shares[:, source] = np.convolve(own, REACH)[: len(own)]
    shares /= shares.sum(axis=1, keepdims=True) + FAINT_SHARE
    width = PRESENT_BEFORE + 1 + PRESENT_AFTER
    surest = maximum_filter1d(chances, width, axis=0, mode="constant", origin=PRESENT_AFTER - width // 2)
    present = surest > PRESENT_CHANCE
    # A noise would otherwise learn the low notes of whoever talks over it, where it has no sound of its own.
    frame_weights = np.where(is_noise, shares**2 + LEAST_WEIGHT, 1).astype(np.float32)
    return ActivityMask(shares * present, present, frame_weights)


def with_fits(activity: ActivityMask, fits: Floats) -> ActivityMask:
    """Add who has which bands, from how well each source explains each subband of each hop.

    In overlap, EM that starts from whole frames gives one talker another's hisses or lowest notes. With a whole
    recording it has the steps to mend that, and live it has not.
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
