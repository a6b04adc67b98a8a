"""Separation for Python programs."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from streamsep._engine.run import separate_recording
from streamsep._errors import StreamsepError
from streamsep._filtering.streams import joined
from streamsep._live.pipeline import Pipeline
from streamsep._results import Separated, Snapshot, Turn, names_from, turns_from
from streamsep._settings import MAX_MICS, Settings, microphones_beside
from streamsep._signal.stft import RATE
from streamsep._types import Floats
from streamsep._utterances import LONGEST_S, Utterance, utterances_of

if TYPE_CHECKING:
    from streamsep._voices.folder import Voices
    from streamsep._voices.namer import Known


@dataclass(frozen=True)
class Separation:
    """A separated recording. The speakers and ``rest`` add up to the reference microphone, by default.

    Attributes:
        speakers: Float32 (n_samples,) for each speaker's id, aligned with the input.
        rest: Float32 (n_samples,): noise, and whatever else is nobody's.
        turns: Who spoke when, in order of their starts.
        azimuths_deg: Each speaker's direction, anticlockwise from +x. Empty without ``Settings.mics_m``.
        warnings: What may have hurt the result.
        rate: That of the input, and so of the streams.
        channels: The channel that each speaker comes from. Empty unless ``Settings.reference`` is ``"nearest"``.
        names: Of the speakers who were recognised as enrolled people.
    """

    speakers: dict[int, Floats]
    rest: Floats
    turns: tuple[Turn, ...]
    azimuths_deg: dict[int, float]
    warnings: tuple[str, ...]
    rate: int = RATE
    channels: dict[int, int] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)

    def utterances(self, *, longest_s: float = LONGEST_S) -> list[Utterance]:
        """The turns with their audio, in order of their starts. One that is over ``longest_s`` is cut at a pause."""
        utterances = utterances_of(self.speakers, self.turns, self.rate, longest_s)
        return [replace(each, name=self.names.get(each.speaker)) for each in utterances]


def separate(
    audio: ArrayLike,
    rate: int,
    settings: Settings | None = None,
    *,
    causal: bool = False,
    voices: "Voices | None" = None,
) -> Separation:
    """Separate a recording, using all of it.

    Args:
        audio: (n_samples, n_channels): microphones, and any channels that ``Settings.loopback`` names. Signed integers
            are scaled so that their full range is -1 to 1.
        causal: Give what the live service would have published instead.
        voices: The people to name.

    Raises:
        StreamsepError: The audio has the wrong shape, is under a second long, or is in effect mono.
    """
    samples, settings = _as_audio(audio), settings or Settings()
    layout = _Layout(samples.shape[1], settings)
    recording = InMemory(layout.arranged(samples), rate)
    stretches: list[Separated] = []
    snapshot = separate_recording(
        recording, settings, stretches.append, causal=causal, labels=layout.mics, known=_known(voices)
    )
    whole = layout.renumbered(joined(stretches))
    feeds = {layout.mics[each] if layout.mics else each for each in snapshot.feeds}
    faults = [
        f"channel {event.channel}: {event.detail}"
        for event in whole.events
        if event.type == "channel_fault" and event.channel not in feeds
    ]
    return Separation(
        speakers=whole.speakers,
        rest=whole.rest,
        turns=tuple(turns_from(whole.events, rate, recording.n_samples)),
        azimuths_deg={each.id: each.azimuth_deg for each in snapshot.speakers if each.azimuth_deg is not None},
        warnings=(*dict.fromkeys(faults), *snapshot.warnings),
        rate=rate,
        channels=layout.own_references(snapshot),
        names=names_from(whole.events),
    )


class Separator:
    """Separates a stream as it comes. The output does not depend on how the input is cut into blocks.

    The analysis runs inside ``process``, so some calls take tens of milliseconds: call it from one thread, and not
    from an audio callback.

    Args:
        n_mics: How many channels each block has, with any that ``Settings.loopback`` names.
        voices: The people to name, by ``speaker_named`` events.

    Raises:
        StreamsepError: The rate or the number of microphones is beyond the limits.
    """

    def __init__(
        self, rate: int, n_mics: int, settings: Settings | None = None, *, voices: "Voices | None" = None
    ) -> None:
        settings = settings or Settings()
        self._layout = _Layout(n_mics, settings)
        self._pipeline = Pipeline(rate, n_mics - len(settings.loopback), settings, self._layout.mics, in_turn=True)
        self._n_mics = n_mics
        self._namer = known.namer(rate) if (known := _known(voices)) else None

    @property
    def latency_ms(self) -> float:
        """No output depends on input that comes more than this much later."""
        return self._pipeline.latency_ms

    @property
    def channels(self) -> dict[int, int]:
        """The channel that each speaker comes from now. Empty unless ``Settings.reference`` is ``"nearest"``."""
        return self._layout.own_references(self._pipeline.snapshot())

    def process(self, block: ArrayLike) -> Separated:
        """Take (n_samples, n_mics) of any length, and give the output that it completes, which may be none.

        Raises:
            StreamsepError: The block has the wrong shape. The separator is unharmed.
        """
        audio = _as_audio(block)
        if audio.shape[1] != self._n_mics:
            raise StreamsepError(f"a block must be (n_samples, {self._n_mics}) for this separator, not {audio.shape}")
        return self._given(self._pipeline.filter(self._layout.arranged(audio)))

    def flush(self) -> Separated:
        """Give the last milliseconds, which are held back until more input comes. Call it when the input ends."""
        stretch = self._given(self._pipeline.flush())
        return replace(stretch, events=(*stretch.events, *self._namer.finish())) if self._namer else stretch

    def _given(self, stretch: Separated) -> Separated:
        return self._layout.renumbered(self._namer.named(stretch) if self._namer else stretch)


class _Layout:
    """Between the caller's channels and the engine's, which are the microphones and then the loopback.

    Attributes:
        mics: The caller's channel for each microphone, or ``None`` where there is no difference.
    """

    def __init__(self, n_channels: int, settings: Settings) -> None:
        self.mics = microphones_beside(settings.loopback, n_channels) if settings.loopback else None
        self._loopback = settings.loopback

    def arranged(self, audio: Floats) -> Floats:
        if self.mics is None or min(self._loopback) > self.mics[-1]:
            return audio
        return audio[:, [*self.mics, *self._loopback]]

    def own_references(self, snapshot: Snapshot) -> dict[int, int]:
        mics = self.mics or range(MAX_MICS)
        return {each.id: mics[each.mic] for each in snapshot.speakers if each.mic is not None}

    def renumbered(self, stretch: Separated) -> Separated:
        if self.mics is None or not stretch.events:
            return stretch
        events = (
            each if each.channel is None else replace(each, channel=self.mics[each.channel]) for each in stretch.events
        )
        return replace(stretch, events=tuple(events))


class InMemory:
    def __init__(self, audio: Floats, rate: int) -> None:
        self._audio, self.rate = audio, rate
        self.n_samples, self.n_mics = audio.shape

    def read(self, start: int, stop: int) -> Floats:
        return self._audio[start:stop]


def _known(voices: "Voices | None") -> "Known | None":
    if voices is not None and not hasattr(voices, "_known"):
        raise StreamsepError(f"voices must be streamsep.Voices(folder), not {type(voices).__name__}")
    return None if voices is None else voices._known()


def _as_audio(values: ArrayLike) -> Floats:
    audio = np.asarray(values)
    if audio.dtype.kind not in "fi" or audio.ndim not in (1, 2):
        raise StreamsepError(
            f"audio must be floats or signed integers of shape (n_samples, n_mics), not {audio.dtype} {audio.shape}"
        )
    audio = audio[:, None] if audio.ndim == 1 else audio
    if audio.shape[1] > MAX_MICS >= audio.shape[0]:
        raise StreamsepError(f"audio must be (n_samples, n_mics), not {audio.shape}; transpose it")
    if audio.dtype.kind == "i":
        return np.asarray(audio / np.float32(-np.iinfo(audio.dtype).min), np.float32)
    return audio.astype(np.float32) if audio.dtype == np.float16 else audio
