"""Which microphones' change explains some unusual sound, if any does. People who move make unusual sound too."""

import numpy as np

from streamsep._channels import course
from streamsep._channels.field import Field, Sound
from streamsep._channels.tone import N_TERMS
from streamsep._types import Floats, Integers

LEAST_RELIEF = 0.06  # of the misfit: a change that explains less does not hurt the separation either
EXPLAINED = 0.6  # share of the unusual misfit that undoing it must take away: no gain explains a talker who has moved
N_SINGLES = 8  # channels that are tried alone: a change of tone also upsets the gains that are read for the others
THRIFT = 0.2  # share of the relief that twice as many channels must add


def culprits(model: Field, sound: Sound, scores: Floats, usual_misfit: float) -> Integers | None:
    """``scores`` says how suspect each channel is. Only those from 1 up are tried together, and at most half."""
    ranked = np.argsort(-scores)
    n_most = min(int(np.count_nonzero(scores >= 1)), len(scores) // 2)
    groups = [*ranked[:N_SINGLES, None], *(ranked[:n] for n in range(2, n_most + 1))]
    misfit = model.misfit(sound)
    reliefs = misfit - np.array([_misfit_if_changed(model, sound, group) for group in groups])
    best = int(np.argmax(reliefs - THRIFT * reliefs.max() * np.log2([len(group) for group in groups])))
    return groups[best] if reliefs[best] > max(LEAST_RELIEF, EXPLAINED * (misfit - usual_misfit)) else None


def _misfit_if_changed(model: Field, sound: Sound, channels: Integers) -> float:
    n_mics = sound.spectra.shape[1]
    evidence = course.weigh(model, sound, np.zeros((n_mics, N_TERMS)), channels)
    return model.misfit(sound.without(course.conclude([evidence], n_mics, channels)))
