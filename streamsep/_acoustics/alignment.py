"""Permutation alignment: repairs the low bins in which EM has swapped two speakers.

A voice's fundamental fills a few bins at a time, and may well follow another speaker's overall activity by chance. But
it rises and falls exactly with its own harmonics, which lie higher up, where the speakers are seldom confused. So the
other bins vote on each low bin's speaker, by the correlation of their envelopes with its own.
"""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.ndimage import uniform_filter1d

from streamsep._kernels import cores
from streamsep._types import Floats, Integers

FIRST_BIN, LAST_BIN = 22, 220  # the bins that are aligned, 85 to 860 Hz; rumble below has no harmonics
N_BINS = 512  # the bins that vote, up to 2 kHz
LAST_HARMONIC = 6
OTHER_BINS = 0.1  # the voting weight of a bin that is not a harmonic of the bin being aligned
NEAR = 0.12  # bins within this relative distance in frequency do not vote on each other: they tend to err together
TREND_FRAMES, TREND = 15, 0.7  # envelopes lose most of their mean over a second, which leaves the syllables
N_ROUNDS = 3


def align(powers: Floats) -> Integers:
    """The permutation: which of the current classes each speaker should get in each bin, (n_speakers, N_BINS).

    Args:
        powers: (n_frames, n_speakers, N_BINS), the power of each class before alignment.
    """
    n_frames, n_speakers, _ = powers.shape
    envelopes = np.sqrt(np.sqrt(powers.reshape(n_frames, -1)))
    n_near = uniform_filter1d(np.ones((n_frames, 1), np.float32), TREND_FRAMES, axis=0, mode="constant")
    envelopes -= uniform_filter1d(envelopes, TREND_FRAMES, axis=0, mode="constant") * (TREND / n_near)
    envelopes -= envelopes.mean(axis=0)
    envelopes /= np.linalg.norm(envelopes, axis=0) + 1e-20
    votes = np.empty((n_speakers, LAST_BIN - FIRST_BIN, n_speakers, N_BINS), np.float32)

    def vote(part: slice) -> None:
        for k in range(part.start, part.stop):
            matches = np.maximum(envelopes[:, k * N_BINS + FIRST_BIN : k * N_BINS + LAST_BIN].T @ envelopes, 0)
            # The fourth power lets one strong correlation outweigh many weak ones.
            votes[k] = np.square(np.square(matches)).reshape(votes.shape[1:]) * _voting_weights()[:, None]

    cores.share(vote, n_speakers, piece=1)
    loudness = np.sqrt(powers[..., FIRST_BIN:LAST_BIN].sum(axis=0))
    loudness /= loudness.sum(axis=0) + 1e-20

    order = np.repeat(np.arange(n_speakers)[:, None], N_BINS, axis=1)
    low, bins = order[:, FIRST_BIN:LAST_BIN], np.arange(LAST_BIN - FIRST_BIN)
    for _ in range(N_ROUNDS):
        owners = (order[:, None] == np.arange(n_speakers)[:, None]).reshape(n_speakers, -1).astype(np.float32)
        scores = votes.reshape(n_speakers, len(bins), -1) @ owners.T * loudness[:, :, None]  # class, bin, speaker
        padded = np.pad(scores, ((0, 0), (1, 1), (0, 0)), "edge")
        scores = padded[:, :-2] + scores + padded[:, 2:]
        for a, b in 2 * list(combinations(range(n_speakers), 2)):
            kept = scores[low[a], bins, a] + scores[low[b], bins, b]
            swap = scores[low[b], bins, a] + scores[low[a], bins, b] > kept
            low[a, swap], low[b, swap] = low[b, swap], low[a, swap]
    return order


@cache
def _voting_weights() -> Floats:
    judged = np.arange(FIRST_BIN, LAST_BIN, dtype=np.float32)[:, None] + 0.5
    ratio = (np.arange(N_BINS, dtype=np.float32) + 0.5) / judged
    off_bins = (ratio - np.round(ratio)) * judged / ratio
    is_harmonic = np.exp(-0.5 * np.minimum((off_bins / 1.5) ** 2, 40)) * (ratio > 1.5) * (ratio < LAST_HARMONIC + 0.5)
    weights: Floats = (OTHER_BINS + is_harmonic) * (np.abs(np.log(ratio)) > NEAR)
    return weights
