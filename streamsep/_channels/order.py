"""Finding that the channels have changed places, as when a driver loses part of a frame."""

from functools import cache
from itertools import combinations

import numpy as np

from streamsep._channels.field import Field, Sound
from streamsep._types import Integers

LEAST_MISFIT = 0.25  # above the usual, for it to be worth a search
EXPLAINED = 0.75  # share of that which the old order must take away
# To a symmetric array, a newcomer at a mirrored place looks like a known talker in another order. So the old order
MISSHAPEN = 1.0  # must take away more misfit than any newcomer brings,
FAMILIAR = 0.12  # or bring back the known talker's echoes too
MOST_MOVES, LEAST_STEP = 4, 0.05  # a driver's slip is one move, and any move mends a little misfit by chance
NEARBY = 2  # bins: so far apart, the direct sound is alike and the echoes are not
_EVEN_BINS = slice(16, 110)  # lower ones differ from their neighbours anyhow, and higher ones are far apart


def new_order(model: Field, sound: Sound, usual_misfit: float) -> Integers:
    """For each channel, the one that its microphone was on when the model was learned."""
    sources = _best_sources(model, sound)
    restored, misfit = sound.from_channels(sources), model.misfit(sound)
    relief = misfit - model.misfit(restored)
    if relief <= EXPLAINED * (misfit - usual_misfit):
        return np.arange(len(sources))
    familiarity = _familiarity(model, restored) - _familiarity(model, sound)
    return np.argsort(sources) if relief > MISSHAPEN or familiarity > FAMILIAR else np.arange(len(sources))


def _best_sources(model: Field, sound: Sound) -> Integers:
    """For each of the model's microphones the channel that fits it best, found one move at a time."""
    n_mics = sound.spectra.shape[1]
    shares = model.shares(sound).conj()
    costs = np.tensordot(model.precision, shares, axes=(2, 2)).real  # [i, j, k, l]: of pair (k, l) in place of (i, j)
    moves, places = _moves(n_mics), np.arange(n_mics)
    sources, misfit = places, model.misfit(sound)
    for _ in range(MOST_MOVES):
        tried = sources[moves]
        totals = costs[places[:, None], places, tried[:, :, None], tried[:, None]].sum(axis=(1, 2))
        listed = tried[np.argsort(totals)[:8]]  # the totals are ruled by the worst frames, so they only make a list
        misfits = [model.misfit(sound.from_channels(each)) for each in listed]
        if min(misfits) > misfit - LEAST_STEP:
            break
        sources, misfit = listed[np.argmin(misfits)], min(misfits)
    return sources


def _familiarity(model: Field, sound: Sound) -> float:
    """How much better each bin fits its own model than those nearby."""
    weights = np.zeros_like(sound.weights)
    weights[:, _EVEN_BINS] = sound.weights[:, _EVEN_BINS] + 1e-6
    below, own, above = (
        model.misfit(Sound.of(np.roll(sound.spectra, shift, axis=-1), np.roll(weights, shift, axis=-1)))
        for shift in (-NEARBY, 0, NEARBY)
    )
    return (below + above) / 2 - own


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
