"""From each source's share of the onsets in short frames to its part in the long ones.

A short frame and a long frame with the same number end at the same sample.
"""

from typing import NamedTuple

import numpy as np

from streamsep._types import Flags, Floats, Integers

# How much a short frame's onsets say about the long frames from its own on: sound fills the window, then rings.
REACH = np.array([0.5, 1, 1, 0.6, 0.36, 0.22, 0.13, 0.08, 0.05, 0.03])
FAINT_MASS = 5.0  # onset weight: below it nobody gets a full share
PRESENT_SHARE, PRESENT_MASS = 0.3, 3.0  # of a frame's onsets, and in all: chance and cross-talk stay below them
PRESENT_BEFORE, PRESENT_AFTER = 4, 11  # frames round such an onset in which its source may be heard
BRIDGED = 41  # a talker is present throughout shorter gaps, in which louder ones may hide their onsets
ALONE_AFTER = 24  # while nothing else is heard, whatever follows is taken for the last talker's
STEADY = 0.4  # a noise that is present in so many frames, like music, also goes on between its onsets
LEAST_SAY = 0.02


class Presence(NamedTuple):
    """Each is (n_frames, n_sources)."""

    shares: Floats
    present: Flags
    says: Floats  # how much the frame is to teach of the source


def presence_from(onset_shares: Floats, mass: Floats, is_noise: Flags) -> Presence:
    """``onset_shares`` is (n_frames, n_sources), and ``mass`` (n_frames,) is how much each frame's onsets weigh."""
    n_frames = len(mass)
    shares = np.zeros(onset_shares.shape, np.float32)
    whole = np.convolve(mass, REACH)[:n_frames] + FAINT_MASS
    for source, own in enumerate(onset_shares.T):
        shares[:, source] = np.convolve(own * mass, REACH)[:n_frames] / whole
    is_heard = (onset_shares > PRESENT_SHARE) & (onset_shares * mass[:, None] > PRESENT_MASS)
    present, lingering = (_count(is_heard, after, PRESENT_BEFORE) > 0 for after in (PRESENT_AFTER, ALONE_AFTER))
    reach = BRIDGED // 2
    present |= (_count(_count(present, reach, reach) > 0, reach, reach) == BRIDGED) & ~is_noise
    last = np.maximum.accumulate(np.arange(n_frames) * present.any(axis=1))
    present |= present[last] & lingering & ~is_noise
    present |= is_noise & (present.mean(axis=0) > STEADY)
    # A noise would otherwise learn the low notes of whoever talks over it, where it has no sound of its own.
    says = np.where(is_noise, shares**2 + LEAST_SAY, 1).astype(np.float32)
    return Presence(shares * present, present, says)


def _count(flags: Flags, n_back: int, n_ahead: int) -> Integers:
    """How many are set in each frame and those round it."""
    padded = np.zeros((n_back + 1 + len(flags) + n_ahead, flags.shape[1]), np.int32)
    padded[n_back + 1 :][: len(flags)] = flags
    counts = padded.cumsum(axis=0, dtype=np.int32)
    return np.asarray(counts[n_back + 1 + n_ahead :] - counts[: len(flags)])
