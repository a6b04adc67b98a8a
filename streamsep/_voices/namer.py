"""Which enrolled person each separated speaker is, if any. The same for a live stream and a recording."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamsep._results import Event, Separated
from streamsep._types import Floats
from streamsep._utterances import LEAST_LONGEST_S, Cutter, Utterance
from streamsep._voices.model import VoiceModel, unit

PIECE_S = 2.0  # of speech for one embedding
LEAST_PIECE_S = 1.0  # for the last of a speaker's pieces
NAMED_FROM = 0.43  # the cosine between all of a speaker's speech and a voice. 1 stranger in 500 gets so near
PER_DECADE = 0.05  # is added for ten times as many voices, since the nearest of many is nearer by chance
LEAD = 0.1  # by which that voice must beat every other
OUTDONE_BY = 0.2  # a speaker so much nearer to that voice is the person, and this one only sounds like them
PIECE_MATCHES_FROM = 0.25  # the cosine between one piece and a voice
LEAST_SHARE = 0.6  # of the speech that must match piece by piece, so that a stream of two people gets neither name
SLACK = 0.03  # on each of these once a name is given, so that it does not come and go
SHARED_FROM = 0.2  # of a speaker's speech that is surely one person's, for them to count as part of the stream
SURE_AFTER_S = 60.0  # of a speaker's speech. From then on only one piece in THINNING is embedded
THINNING = 4
MAX_REMEMBERED = 64  # speakers


@dataclass(frozen=True, eq=False)
class Known:
    """Enrolled people.

    Attributes:
        embeddings: A unit vector for each name, (n_people, n_dimensions).
    """

    model: VoiceModel
    names: tuple[str, ...]
    embeddings: Floats

    def namer(self, rate: int) -> "Namer":
        return Namer(self, rate)


class Evidence:
    """Running sums over a speaker's pieces, so memory does not grow and two speakers can be joined.

    Attributes:
        person: The row of the voice that fitted at the last ``decide``.
        n_pieces: How many were heard, whether or not they were embedded.
    """

    def __init__(self, known: Known) -> None:
        self.person: int | None = None
        self.n_pieces = 0
        self._voices = known.embeddings
        self._sum = np.zeros(self._voices.shape[1])
        self._matched = np.zeros((2, len(self._voices)))  # the weight of the pieces that fit each voice, and surely so
        self._total = 0.0
        self._least = NAMED_FROM + PER_DECADE * np.log10(len(self._voices))

    def add(self, embedding: Floats, weight: float) -> None:
        scores = self._voices @ embedding
        self._sum += weight * embedding
        self._matched[:, np.argmax(scores)] += weight * (scores.max() >= np.array([PIECE_MATCHES_FROM, self._least]))
        self._total += weight

    def join(self, other: "Evidence") -> None:
        self._sum += other._sum
        self._matched += other._matched
        self._total += other._total

    def scores(self) -> Floats:
        """The cosine with each voice."""
        return self._voices @ unit(self._sum)

    def decide(self, highest: Floats) -> bool:
        """Takes the highest of all speakers' ``scores``, and gives whether ``person`` has changed."""
        scores = self.scores()
        best = int(np.argmax(scores))
        slack = SLACK * (best == self.person)
        runner_up = np.delete(scores, best).max(initial=-1)
        is_near = scores[best] + slack >= max(self._least, runner_up + LEAD, highest[best] - OUTDONE_BY)
        is_alone = self._matched[0, best] >= (LEAST_SHARE - slack) * self._total
        before, self.person = self.person, best if is_near and is_alone else None
        return self.person != before

    def people(self) -> list[int]:
        """The rows of the voices that each surely have a fair part of the speech."""
        return [row for row, weight in enumerate(self._matched[1]) if weight > SHARED_FROM * self._total]


class _Speech:
    """One speaker's turns, gathered into pieces."""

    def __init__(self, speaker: int) -> None:
        self.cutter = Cutter(speaker, LEAST_LONGEST_S)
        self._waiting: list[Floats] = []

    def pieces(self, parts: list[Utterance], least_s: float) -> Iterator[Floats]:
        for part in parts:
            self._waiting.append(part.audio)
            if sum(map(len, self._waiting)) >= least_s * part.rate:
                piece, self._waiting = np.concatenate(self._waiting), []
                yield piece

    def remainder(self) -> Floats:
        parts, self._waiting = [*self._waiting, *(part.audio for part in self.cutter.flush())], []
        return np.concatenate([np.zeros(0, np.float32), *parts])


class Namer:
    """For one thread at a time, and not for the audio thread: a call that fills a piece takes tens of milliseconds.

    It holds a few seconds of audio for each speaker who is present, and a few sums for the latest ones.
    """

    def __init__(self, known: Known, rate: int) -> None:
        self._known, self._rate = known, rate
        self._present: dict[int, _Speech] = {}
        self._evidence: dict[int, Evidence] = {}
        self._sample = 0

    @property
    def names(self) -> dict[int, str]:
        """Of those who are present and named."""
        return {speaker: name for speaker in self._present if (name := self._name(speaker))}

    @property
    def shared(self) -> dict[int, list[str]]:
        """The streams that hold several enrolled people, whom their places did not tell apart."""
        people = {speaker: evidence.people() for speaker, evidence in self._evidence.items()}
        return {speaker: [self._known.names[row] for row in rows] for speaker, rows in people.items() if len(rows) > 1}

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"speaker {speaker} sounds like {' and '.join(names)} in turn; "
            "give the number of people with --speakers, or seat them further apart"
            for speaker, names in self.shared.items()
        )

    def add(self, stretch: Separated) -> list[Event]:
        """Take the engine's next output, of any length, and give a ``speaker_named`` for each name that changes.

        Stretches may be missing, with their events: ``speakers`` and ``active`` make up for those.
        """
        is_after_hole, self._sample = stretch.sample != self._sample, stretch.sample + len(stretch.rest)
        has_news = False
        for event in stretch.events:
            if event.type == "speech_started" and event.speaker:
                self._speech_of(event.speaker).cutter.start_turn(event.sample)
            elif event.type == "speech_ended" and event.speaker:
                self._speech_of(event.speaker).cutter.end_turn(event.sample)
            elif event.type == "speaker_merged" and event.speaker in self._evidence and event.into:
                self._speech_of(event.into)
                self._evidence[event.into].join(self._evidence[event.speaker])
                has_news = True
        for speaker, audio in stretch.speakers.items():
            speech = self._speech_of(speaker)
            if is_after_hole:
                speech.cutter.confirm(self._sample, is_talking=speaker in stretch.active)
            for piece in speech.pieces(speech.cutter.add(stretch.sample, audio, self._rate), PIECE_S):
                self._hear(speaker, piece)
                has_news = True
        events = self._decide() if has_news else []
        if len(stretch.rest):
            self._keep_only(stretch.speakers)
        return events

    def named(self, stretch: Separated) -> Separated:
        """``add`` it, and give it back with the events of that."""
        return replace(stretch, events=(*stretch.events, *self.add(stretch)))

    def finish(self) -> list[Event]:
        """Use the speech that still waits, when the input has ended."""
        for speaker, speech in self._present.items():
            if len(piece := speech.remainder()) >= LEAST_PIECE_S * self._rate:
                self._hear(speaker, piece)
        return self._decide()

    def _speech_of(self, speaker: int) -> _Speech:
        if speaker not in self._present:
            self._present[speaker] = _Speech(speaker)
            self._evidence.setdefault(speaker, Evidence(self._known))
        return self._present[speaker]

    def _keep_only(self, speakers: Container[int]) -> None:
        """Evidence outlasts a stream, since in a long recording a speaker may come back under the same id."""
        self._present = {speaker: speech for speaker, speech in self._present.items() if speaker in speakers}
        if len(self._evidence) > MAX_REMEMBERED:
            for speaker in [each for each in self._evidence if each not in speakers][: -MAX_REMEMBERED // 2]:
                del self._evidence[speaker]

    def _hear(self, speaker: int, piece: Floats) -> None:
        evidence = self._evidence[speaker]
        evidence.n_pieces += 1
        n_meant = THINNING if evidence.n_pieces * PIECE_S > SURE_AFTER_S else 1
        # A turn that holds only what leaks in from others is soft, and so counts little.
        weight = n_meant * len(piece) / self._rate * float(piece.std())
        if evidence.n_pieces % n_meant == 0 and 0 < weight < np.inf:
            evidence.add(self._known.model.embed(piece, self._rate), weight)

    def _decide(self) -> list[Event]:
        highest = np.max([self._evidence[speaker].scores() for speaker in self._present], axis=0, initial=0)
        changed = [speaker for speaker in sorted(self._present) if self._evidence[speaker].decide(highest)]
        return [Event("speaker_named", self._sample, speaker, name=self._name(speaker)) for speaker in changed]

    def _name(self, speaker: int) -> str | None:
        person = self._evidence[speaker].person
        return None if person is None else self._known.names[person]
