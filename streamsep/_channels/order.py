"""Finding that the channels have changed places, as when a driver loses part of a frame."""

from functools import cache
from itertools import combinations

import numpy as np

from streamsep._channels.array_model import BAND_SIZES, BINS, ArrayModel, Sound
from streamsep._types import Integers

EXPLAINED = 0.75  # the share of the excess misfit that restoring the old order must remove
# The least excess misfit that starts a search, and the least that restoring the old order must remove.
LEAST_MISFIT = 1.0
# To a symmetric array, a newcomer at a mirrored place looks like a known talker with the channels in another order.
# Low frequencies tell the two apart: they fit the model fairly well from any direction, and badly in a wrong order.
LONG_WAVE_IMPROVEMENT = 1.5  # the misfit below 700 Hz that restoring the old order must remove
_IS_LONG_WAVE = np.arange(len(BINS)) < BAND_SIZES[:2].sum()
N_LISTED = 8  # orders are ranked by an approximate cost, and this many of the best are then evaluated exactly


def new_order(model: ArrayModel, sound: Sound, usual_misfit: float) -> Integers:
    """For each channel, the one that its microphone was on when the model was learned."""
    n_mics = sound.spectra.shape[1]
    shares = model.shares(sound).conj()
    costs = np.tensordot(model.precision, shares, axes=(2, 2)).real  # [i, j, k, l]: pair (k, l) put in place of (i, j)
    tried, places = _moves(n_mics), np.arange(n_mics)
    totals = costs[places[:, None], places, tried[:, :, None], tried[:, None]].sum(axis=(1, 2))
    listed, misfit = tried[np.argsort(totals)[:N_LISTED]], model.misfit(sound)
    improvements = [misfit - model.misfit(sound.from_channels(each)) for each in listed]
    best, long_waves = listed[np.argmax(improvements)], Sound.of(sound.spectra, sound.weights * _IS_LONG_WAVE)
    is_explained = max(improvements) > max(EXPLAINED * (misfit - usual_misfit), LEAST_MISFIT)
    if is_explained and model.misfit(long_waves) - model.misfit(long_waves.from_channels(best)) > LONG_WAVE_IMPROVEMENT:
        return np.argsort(best)
    return places


@cache
def _moves(n_mics: int) -> Integers:
    """(n_moves, n_mics): every swap of two channels, and every rotation and reversal of a run of them."""
    moves = set()
    for first, last in combinations(range(n_mics), 2):
        before, run, after = tuple(range(first)), tuple(range(first, last + 1)), tuple(range(last + 1, n_mics))
        moves |= {(*before, last, *run[1:-1], first, *after), before + run[::-1] + after}
        shifts = range(1, len(run)) if len(run) <= 8 or len(run) == n_mics else (1, -1)  # all would be too many
        moves.update(before + run[shift:] + run[:shift] + after for shift in shifts)
    return np.array(sorted(moves))
