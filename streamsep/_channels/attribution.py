"""Deciding whether unusual sound comes from changed microphones, and which, or only from a talker who moved."""

import numpy as np

from streamsep._channels import gain_track
from streamsep._channels.array_model import ArrayModel, Sound
from streamsep._channels.response import N_TERMS
from streamsep._types import Floats, Integers

LEAST_IMPROVEMENT = 0.06  # the least drop in misfit that counts: a smaller change does not hurt the separation either
EXPLAINED = 0.6  # the share of the excess misfit that a correction must remove. No gain explains a talker who has moved
N_SINGLES = 8  # how many suspects are tried singly: one channel's new response also upsets the others' measured gains
SIZE_PENALTY = 0.2  # the share of the best improvement that each doubling of the number of channels must add


def changed_channels(model: ArrayModel, sound: Sound, scores: Floats, usual_misfit: float) -> Integers | None:
    """The channels whose change explains ``sound``, or None.

    ``scores`` says how suspect each channel is. Only channels that score at least 1 are tried together, and never more
    than half of all the channels.
    """
    ranked = np.argsort(-scores)
    n_most = min(int(np.count_nonzero(scores >= 1)), len(scores) // 2)
    groups = [*ranked[:N_SINGLES, None], *(ranked[:n] for n in range(2, n_most + 1))]
    misfit = model.misfit(sound)
    improvements = misfit - np.array([_misfit_if_changed(model, sound, group) for group in groups])
    best = int(np.argmax(improvements - SIZE_PENALTY * improvements.max() * np.log2([len(group) for group in groups])))
    return groups[best] if improvements[best] > max(LEAST_IMPROVEMENT, EXPLAINED * (misfit - usual_misfit)) else None


def _misfit_if_changed(model: ArrayModel, sound: Sound, channels: Integers) -> float:
    n_mics = sound.spectra.shape[1]
    evidence = gain_track.weigh(model, sound, np.zeros((n_mics, N_TERMS)), channels)
    return model.misfit(sound.without(gain_track.conclude([evidence], n_mics, channels)))
