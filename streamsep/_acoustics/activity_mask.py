"""The activity mask: which sources are present in each long STFT frame. It is all that diarization tells EM.

A hop and a long frame with the same number end at the same sample.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from streamsep._types import Flags, Floats, Integers

# The weight of a hop's onset in its own long frame and the next ones: sound fills the window, then reverberates.
REACH = np.array([0.5, 1, 1, 0.6, 0.36, 0.22, 0.13, 0.08, 0.05, 0.03]) / 3.97
PRESENT_CHANCE = 0.25  # the probability above which a source is present: low, as a missed word costs more than a leak
# Frames added before and after a turn, since its start may have been missed and its reverberation outlasts it.
PRESENT_BEFORE, PRESENT_AFTER = 2, 9
FAINT_SHARE = 0.1  # added to the sum that normalises the shares, so that no source gets all of a faint frame
LEAST_WEIGHT = 0.02


class ActivityMask(NamedTuple):
    """Each field is (n_frames, n_sources)."""

    shares: Floats
    present: Flags
    frame_weights: Floats  # the frame's weight in the estimate of the source's spatial covariance

    def at(self, frames: Integers) -> "ActivityMask":
        return ActivityMask(self.shares[frames], self.present[frames], self.frame_weights[frames])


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
