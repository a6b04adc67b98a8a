"""The first passes over a whole recording: which microphones are healthy, and what must be corrected in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streamsep._channels import wording
from streamsep._channels.calibrator import Calibrator, Knot, is_same, transients
from streamsep._channels.health import DEAD_CAUSES
from streamsep._channels.intake import LONE_MIC_WARNING, N_HOP, Intake
from streamsep._channels.review import N_BATCH
from streamsep._channels.ticks import TickWatch
from streamsep._errors import StreamsepError
from streamsep._results import Event
from streamsep._signal.stft import RATE
from streamsep._types import Floats
from streamsep._whole.aligned import Aligned, Clock
from streamsep._whole.calibrated import Calibrated
from streamsep._whole.clocks import find_clocks
from streamsep._whole.filled import Filled, Gap
from streamsep._whole.gaps import GapFinder
from streamsep._whole.reader import REACH, Recording, pieces
from streamsep._whole.unticked import Unticked

HINDSIGHT = 48  # batches, 12 s: by then the size of a step is known as well as it will be
# Limits on the share of the recording for which a microphone is out.
SELDOM_OUT = 0.1  # above this it is not the reference, if there is a better one
OFTEN_OUT = 0.5  # above this it does not count as a second microphone, unless its recorder was simply not running
MOSTLY_OUT = 0.8  # above this it is not used at all
ENOUGH_MICS = 4  # diarization drops often-filled microphones if this many remain; with fewer, they help more than harm
PROCESSING_S = 0.3  # the longest that a device's processed channel lags behind its raw ones
NOT_RECORDING = "its recorder was not running"


@dataclass(frozen=True)
class Microphones:
    """What the checks found.

    Attributes:
        in_use: The microphones that are used. The first is the reference.
        for_diarization: The microphones for diarization. A long filled gap has other echoes, and mimics a new person.
        mended: The recording to analyse: on the reference's clock, calibrated, with no ticks, and with its gaps filled.
        clocks: The clocks that were corrected.
    """

    in_use: tuple[int, ...]
    for_diarization: tuple[int, ...]
    mended: Recording
    clocks: tuple[Clock, ...]
    events: tuple[Event, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Findings:
    in_use: tuple[int, ...]
    gaps: list[Gap]
    knots: list[Knot]
    has_ticks: bool
    warnings: tuple[str, ...]


def check_microphones(recording: Recording, labels: Sequence[int], *, is_nearest: bool = False) -> Microphones:
    """Check the microphones and build the mended recording. ``is_nearest`` is as for ``Intake``.

    Raises:
        StreamsepError: Fewer than 2 microphones are healthy for most of the recording.
    """
    clocks, adrift = find_clocks(recording, range(recording.n_mics))
    found = _examine(recording, clocks, labels, is_nearest)
    # The clocks were measured against a channel that is no good.
    if any(found.in_use[0] in clock.mics for clock in clocks):
        clocks, adrift = find_clocks(recording, found.in_use)
        found = _examine(recording, clocks, labels, is_nearest, found.in_use[0])

    mended = Aligned(recording, clocks) if clocks else recording
    if found.has_ticks:
        mended = Unticked(mended, found.in_use)
    if any(knot.change.any() for knot in found.knots):
        mended = Calibrated(mended, found.knots, found.in_use[0])
    rate = recording.rate
    ringing = [Gap(mic, start * rate // RATE, stop * rate // RATE, "") for mic, start, stop in transients(found.knots)]
    if gaps := [gap for gap in found.gaps + ringing if gap.mic in found.in_use]:
        mended = Filled(mended, found.in_use, gaps)
    unused = [label for mic, label in enumerate(labels) if mic not in found.in_use]
    warnings = (
        *(_describe(clock, found.in_use, labels) for clock in clocks),
        *(wording.of_lost_clock(mics, labels) for mics in adrift if set(mics) & set(found.in_use)),
        *found.warnings,
        *[wording.TICKS] * found.has_ticks,
        *(f"channel {label} was left out of the whole recording" for label in unused),
    )
    n_out = {mic: sum(gap.stop - gap.start for gap in gaps if gap.mic == mic) for mic in found.in_use}
    seldom_out = tuple(mic for mic in found.in_use if n_out[mic] <= SELDOM_OUT * recording.n_samples)
    for_diarization = seldom_out if len(seldom_out) >= ENOUGH_MICS else found.in_use
    return Microphones(
        found.in_use, for_diarization, mended, clocks, _events(found.gaps, recording.n_samples), warnings
    )


def refusal(events: Sequence[Event], labels: Sequence[int]) -> StreamsepError:
    causes = {labels[event.channel]: event.detail for event in events if event.detail and event.channel is not None}
    listed = "; ".join(f"channel {label}: {cause}" for label, cause in sorted(causes.items())[:3])
    return StreamsepError(
        f"only one channel has a signal of its own ({listed}), so the recording is in effect mono; speakers are told "
        "apart by where they are, so record 2 or more separate microphones"
    )


def _examine(
    recording: Recording,
    clocks: Sequence[Clock],
    labels: Sequence[int],
    is_nearest: bool,
    reference: int | None = None,
    feeds: frozenset[int] = frozenset(),
) -> _Findings:
    intake = Intake(recording.rate, recording.n_mics, REACH, labels, is_nearest=is_nearest, feeds=feeds)
    finder, calibrator = GapFinder(recording.n_mics), Calibrator(recording.n_mics, HINDSIGHT)
    ticks = TickWatch(recording.n_mics)
    knots: list[Knot] = []
    warnings: dict[str, None] = {}
    for batch in _batches(Aligned(recording, clocks) if clocks else recording, intake):
        for hop in np.ascontiguousarray(batch.reshape(len(batch), -1, N_HOP).swapaxes(0, 1)):
            intake.check(hop, 0)
            finder.observe(hop, intake.health)
        if intake.health.feeds.known != feeds:  # start again, since any faults found in the new feeds were false
            return _examine(recording, clocks, labels, is_nearest, reference, intake.health.feeds.known)
        warnings.update(dict.fromkeys(intake.warnings))
        calibrated = calibrator.take(ticks.mend(batch, intake.mics), intake.mics)
        _extend(knots, [knot for each in calibrated for knot in each.knots])
    _extend(knots, [knot for each in calibrator.flush() for knot in each.knots])
    if intake.health.n_hops:
        warnings.pop(wording.of_silence(labels), None)
    warnings.pop(LONE_MIC_WARNING, None)
    gaps = [_named(gap, clocks, recording) for gap in finder.gaps(recording.rate, recording.n_samples)]
    in_use = _choose(gaps, recording.n_samples, labels, reference)
    has_ticks = ticks.has_found and not feeds  # any click in a mix is alike in all channels, as an electrical tick is
    return _Findings(in_use, gaps, knots, has_ticks, (*warnings, *wording.of_calibration(calibrator, labels)))


def _batches(recording: Recording, intake: Intake) -> Iterator[Floats]:
    """Yield the cleaned recording in batches of (n_mics, whole hops) at the analysis rate."""
    held: Floats = np.zeros((recording.n_mics, 0), np.float32)
    for piece in pieces(recording):
        held = np.concatenate((held, intake.resample(intake.clean(piece))), axis=1)
        while held.shape[1] >= N_BATCH:
            yield held[:, :N_BATCH]
            held = held[:, N_BATCH:]
    if n_left := held.shape[1] // N_HOP * N_HOP:
        yield held[:, :n_left]


def _extend(knots: list[Knot], more: list[Knot]) -> None:
    """Append knots, keeping only the ends of a run of equal ones, so that the list does not grow with time."""
    for knot in more:
        if knots and knot.sample <= knots[-1].sample:
            continue
        if len(knots) >= 2 and all(is_same(knot.change, each.change) for each in knots[-2:]):
            knots.pop()
        knots.append(knot)


def _named(gap: Gap, clocks: Sequence[Clock], recording: Recording) -> Gap:
    is_at_an_end = (gap.start == 0) != (gap.stop == recording.n_samples)
    is_moved = any(gap.mic in clock.mics for clock in clocks)
    return gap._replace(cause=NOT_RECORDING) if is_moved and is_at_an_end and gap.cause in DEAD_CAUSES else gap


def _choose(gaps: list[Gap], n_samples: int, labels: Sequence[int], reference: int | None) -> tuple[int, ...]:
    shares, faulty = np.zeros((2, len(labels)))
    for gap in gaps:
        shares[gap.mic] += (gap.stop - gap.start) / n_samples
        faulty[gap.mic] += (gap.stop - gap.start) / n_samples * (gap.cause != NOT_RECORDING)
    usable = np.flatnonzero(shares <= MOSTLY_OUT).tolist()
    if np.count_nonzero(faulty[usable] <= OFTEN_OUT) < 2:
        raise refusal(_events(gaps, n_samples), labels)
    if reference not in usable:
        reference = min(usable, key=lambda mic: max(shares[mic], SELDOM_OUT))
    return tuple(sorted(usable, key=lambda mic: mic != reference))


def _events(gaps: list[Gap], n_samples: int) -> tuple[Event, ...]:
    events = [Event("channel_fault", gap.start, None, gap.mic, gap.cause) for gap in gaps]
    events += [Event("channel_back", gap.stop, None, gap.mic) for gap in gaps if gap.stop < n_samples]
    return tuple(sorted(events, key=lambda event: event.sample))


def _describe(clock: Clock, in_use: Sequence[int], labels: Sequence[int]) -> str:
    facts = [f"started {abs(clock.offset_s):.3f} s {'later' if clock.offset_s > 0 else 'earlier'}"] * bool(
        clock.offset_s
    )
    facts += [f"ran {abs(clock.drift_ppm):.1f} ppm {'fast' if clock.drift_ppm > 0 else 'slow'}"] * bool(clock.drift_ppm)
    text = f"the clock of {wording.channels(clock.mics, labels)} {' and '.join(facts)}; this was corrected"
    others = [mic for mic in in_use if mic not in clock.mics]
    if len(others) < len(clock.mics) and not clock.drift_ppm and 0 < clock.offset_s < PROCESSING_S:
        text += f", but if that is the lag of processed sound, leave out {wording.channels(others, labels)}"
    return text
