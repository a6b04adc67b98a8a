"""Names for the turns of speakers who are already separated."""

from collections.abc import Iterable, Mapping

import numpy as np

from streamsep._results import Event, Separated
from streamsep._utterances import Utterance
from streamsep._voices.namer import Known, Namer


class TurnNames:
    """A turn has its speaker's name, except in a stream that enrolled people share. There each is judged by itself.

    Args:
        speakers: All utterances of each id, at one rate. They are read once.
    """

    def __init__(self, known: Known, speakers: Mapping[int, Iterable[Utterance]]) -> None:
        namer = _having_heard(known, speakers)
        self._known, self._names, self._shared = known, namer.names if namer else {}, namer.shared if namer else {}

    def of(self, utterance: Utterance) -> str | None:
        """One that the voices say nothing about keeps the name that it has."""
        if utterance.speaker not in self._shared:
            return self._names.get(utterance.speaker, utterance.name)
        namer = _having_heard(self._known, {utterance.speaker: [utterance]})
        name = namer.names.get(utterance.speaker) if namer else None
        return name if name in self._shared[utterance.speaker] else None


def _having_heard(known: Known, speakers: Mapping[int, Iterable[Utterance]]) -> Namer | None:
    """The utterances are played to it one after another, with everyone present throughout."""
    namer, sample, silent = None, 0, dict.fromkeys(speakers, np.zeros(0, np.float32))
    for speaker, utterances in speakers.items():
        for each in utterances:
            namer, stop = namer or known.namer(each.rate), sample + len(each.audio)
            turn = Event("speech_started", sample, speaker), Event("speech_ended", stop, speaker)
            namer.add(Separated(sample, {**silent, speaker: each.audio}, each.audio, events=turn))
            sample = stop + each.rate
    if namer:
        namer.finish()
    return namer
