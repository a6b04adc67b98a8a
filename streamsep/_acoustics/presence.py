"""From each speaker's share of the onsets in short frames to their part in the long ones.

A short frame and a long frame with the same number end at the same sample.
"""

from typing import NamedTuple

import numpy as np

from streamsep._types import Flags, Floats

# How much a short frame's onsets say about the long frames from its own on: sound fills the window, then rings.
REACH = np.array([0.5, 1, 1, 0.6, 0.36, 0.22, 0.13, 0.08, 0.05, 0.03])
FAINT_MASS = 5.0  # onset weight: below it nobody gets a full share
PRESENT_SHARE = 0.3  # of a frame's onsets; chance and cross-talk stay below it
PRESENT_BEFORE, PRESENT_AFTER = 4, 16  # frames round such an onset in which its speaker may be heard


class Presence(NamedTuple):
    shares: Floats  # (n_frames, n_speakers)
    present: Flags


def presence_from(onset_shares: Floats, mass: Floats) -> Presence:
    """``onset_shares`` is (n_frames, n_speakers), and ``mass`` (n_frames,) is how much each frame's onsets weigh."""
    n_frames = len(mass)
    shares, present = np.zeros(onset_shares.shape, np.float32), np.zeros(onset_shares.shape, bool)
    whole = np.convolve(mass, REACH)[:n_frames] + FAINT_MASS
    for speaker, own in enumerate(onset_shares.T):
        shares[:, speaker] = np.convolve(own * mass, REACH)[:n_frames] / whole
        near = np.convolve(own > PRESENT_SHARE, np.ones(PRESENT_BEFORE + PRESENT_AFTER + 1))
        present[:, speaker] = near[PRESENT_BEFORE : PRESENT_BEFORE + n_frames] > 0
    return Presence(shares * present, present)
