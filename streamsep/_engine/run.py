"""Separating a recording, with all of it or as the live service would."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from streamsep._channels.health import FOREIGN
from streamsep._channels.intake import LONE_MIC_WARNING, cleaned
from streamsep._channels.wording import TICKS
from streamsep._diarization.describe import crowd_warning, shortfall_warning
from streamsep._errors import StreamsepError
from streamsep._filtering.streams import Streams
from streamsep._kernels.cores import all_cores
from streamsep._live.pipeline import Pipeline
from streamsep._results import Event, Separated, Snapshot, SpeakerInfo
from streamsep._settings import Settings, check_stream
from streamsep._signal import stft
from streamsep._types import Complexes, Floats
from streamsep._whole.aligned import Clock
from streamsep._whole.chunks import Chunk, default_chunks, paper_chunks
from streamsep._whole.microphones import refusal
from streamsep._whole.playback import split_loopback
from streamsep._whole.reader import REACH, Recording, pieces
from streamsep._whole.speech import warnings_of_speech
from streamsep._whole.survey import survey
from streamsep._whole.turns import Turns

if TYPE_CHECKING:
    from streamsep._voices.namer import Known

SHORTEST_S = 1.0
CROWD_S = 1.0
SURVEY_SHARE = 0.5  # of the time, for progress


def separate_recording(
    recording: Recording,
    settings: Settings,
    sink: Callable[[Separated], None],
    *,
    causal: bool = False,
    progress: Callable[[float], None] | None = None,
    labels: Sequence[int] | None = None,
    aligned: Callable[[tuple[Clock, ...]], None] | None = None,
    known: "Known | None" = None,
) -> Snapshot:
    """Give ``sink`` consecutive stretches from start to end, in which speakers may come and go.

    Args:
        recording: The microphones, and after them as many channels as ``settings.loopback`` names.
        progress: Is told the share of the work that is done.
        labels: The numbers by which the user knows the microphones.
        aligned: Is told which clocks were put right, unless ``causal``.
        known: The people to name, by ``speaker_named`` events. The last of them may come in a stretch of no length.

    Returns:
        Everyone who ever had a stream, and every warning.

    Raises:
        StreamsepError: The recording is too short, or in effect mono.
    """
    n_mics = recording.n_mics - len(settings.loopback)
    check_stream(recording.rate, n_mics, settings)
    if recording.n_samples < SHORTEST_S * recording.rate:
        raise StreamsepError(
            f"the recording is too short, {recording.n_samples} samples; finding speakers takes at least "
            f"{SHORTEST_S:g} s of audio"
        )
    progress = progress or (lambda _: None)
    labels = labels or range(n_mics)
    foreign_channels: list[int] = []
    namer = known.namer(recording.rate) if known else None

    def keep(stretch: Separated) -> None:
        foreign_channels.extend(each.channel or 0 for each in stretch.events if each.detail == FOREIGN)
        sink(namer.named(stretch) if namer else stretch)

    if causal:
        snapshot = _causally(recording, settings, keep, progress, labels)
    else:
        with all_cores():
            snapshot = _with_all_of_it(recording, settings, keep, progress, labels, aligned or (lambda _: None))
    if namer:
        sink(Separated(recording.n_samples, {}, np.zeros(0, np.float32), events=tuple(namer.finish())))
        snapshot = replace(snapshot, warnings=snapshot.warnings + namer.warnings)
    n_found = len(snapshot.speakers)
    if foreign_channels or not n_found:
        heard = split_loopback(recording, len(settings.loopback))[0]
        snapshot = replace(snapshot, warnings=snapshot.warnings + warnings_of_speech(heard, labels, foreign_channels))
    progress(1.0)
    if n_found < (settings.n_speakers or 0):
        shortfall = shortfall_warning(settings.n_speakers or 0, n_found)
        return replace(snapshot, warnings=(*snapshot.warnings, shortfall))
    return snapshot


def _causally(
    recording: Recording,
    settings: Settings,
    sink: Callable[[Separated], None],
    progress: Callable[[float], None],
    labels: Sequence[int],
) -> Snapshot:
    pipeline = Pipeline(recording.rate, len(labels), settings, labels, in_turn=True)
    everyone: dict[int, SpeakerInfo] = {}
    notices: list[Event] = []
    n_lone = 0

    def keep(stretch: Separated) -> None:
        known = {speaker.id: speaker for speaker in pipeline.snapshot().speakers}
        everyone.update({each: known.get(each) or everyone.get(each) or SpeakerInfo(each) for each in stretch.speakers})
        notices.extend(event for event in stretch.events if event.speaker is None)
        sink(stretch)
        progress(stretch.sample / recording.n_samples)

    for piece in pieces(recording):
        keep(pipeline.filter(piece))
        n_lone += len(piece) * (LONE_MIC_WARNING in pipeline.snapshot().warnings)
    keep(pipeline.flush())
    if n_lone > recording.n_samples / 2 and not everyone:
        raise refusal(notices, labels)
    warnings = dict.fromkeys(event.detail for event in notices if event.type == "warning" and event.detail)
    # A call or a mix looks mono at first, and any click in a mix is alike in all channels, as an electrical tick is.
    kept = tuple(each for each in warnings if not (pipeline.feeds and each in (LONE_MIC_WARNING, TICKS)))
    return replace(pipeline.snapshot(), speakers=tuple(everyone.values()), warnings=kept, feeds=pipeline.feeds)


def _with_all_of_it(
    recording: Recording,
    settings: Settings,
    sink: Callable[[Separated], None],
    progress: Callable[[float], None],
    labels: Sequence[int],
    aligned: Callable[[tuple[Clock, ...]], None],
) -> Snapshot:
    recording, played = split_loopback(recording, len(settings.loopback))
    microphones, analysed, diarization = survey(
        recording, played, labels, settings, lambda done: progress(SURVEY_SHARE * done)
    )
    mics, rate = microphones.in_use, recording.rate
    aligned(microphones.clocks)
    if diarization is None:
        chunks = paper_chunks(analysed, mics, settings, progress)
    else:
        chunks = default_chunks(
            analysed, mics, diarization, settings, lambda done: progress(SURVEY_SHARE + (1 - SURVEY_SHARE) * done)
        )
    heard = mics if settings.reference == "nearest" else mics[:1]
    output, turns = Streams(rate, len(heard), REACH, delay=0), Turns(diarization, rate, len(mics))
    inputs, silence = pieces(recording), np.zeros((rate, recording.n_mics), np.float32)
    events, snapshot = list(microphones.events), Snapshot()
    for chunk, speakers in _synthesise(chunks):
        snapshot, start = chunk.snapshot, output.sample
        events += turns.tell(chunk.ids, speakers, start)
        while output.n_held < (speakers.shape[1] + 2 * REACH) * rate / stft.RATE:
            output.hold(cleaned(next(inputs, silence)[:, heard])[0])
        streams, rest = output.give(speakers, chunk.ids, reference=0, own_references=chunk.own_references)
        n_real = max(recording.n_samples - start, 0)
        streams = {speaker: stream[:n_real] for speaker, stream in streams.items()}
        sink(Separated(start, streams, rest[:n_real], turns.active, tuple(events)))
        events = []

    warnings = microphones.warnings + snapshot.warnings
    warnings += (crowd_warning(len(mics)),) * (turns.crowded_s > CROWD_S)
    return replace(snapshot, reference=mics[0], warnings=warnings)


def _synthesise(chunks: Iterator[Chunk]) -> Iterator[tuple[Chunk, Floats]]:
    """Each chunk with its speakers (n_speakers, n_samples). The last frames wait for those that overlap them."""
    n_shared = stft.OVERLAP - 1
    held: Complexes | None = None
    for chunk in chunks:
        spectra = chunk.spectra
        if held is not None:
            spectra = np.concatenate([np.pad(held, ((0, 0), (0, spectra.shape[1] - held.shape[1]), (0, 0))), spectra])
        held = spectra[-n_shared:].copy()
        n_samples = (len(spectra) - n_shared) * 2 * (spectra.shape[2] - 1) // stft.OVERLAP
        speakers = stft.istft(spectra, n_samples).T if chunk.ids else np.zeros((0, n_samples))
        yield chunk, np.ascontiguousarray(speakers, np.float32)
