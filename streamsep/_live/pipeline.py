"""The live engine, as two halves that can run on two threads or in turn."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamsep._channels.intake import N_HOP, Intake
from streamsep._diarization.describe import crowd_warning
from streamsep._diarization.layout import HOP
from streamsep._filtering.activity import Activity
from streamsep._filtering.bank import FilterBank
from streamsep._filtering.plan import Plan, Timing
from streamsep._filtering.streams import Streams, joined
from streamsep._kernels.block import pass_block
from streamsep._kernels.jit import unchecked
from streamsep._live.fast_half import FastHalf
from streamsep._live.slow_half import Hop, SlowHalf
from streamsep._live.turns import LiveTurns
from streamsep._loudspeaker.stage import loudspeaker_stage
from streamsep._results import Event, Separated, Snapshot
from streamsep._settings import Settings, check_stream
from streamsep._signal.stft import RATE
from streamsep._types import Floats

CROWD_HOPS = 32  # a second of too many talkers at once is worth a warning
SOLE_TALKER_HOPS = 20  # a sole talker expires after 0.64 s: updates are 8 hops apart, and one may be slow
_FLOAT = np.dtype(np.float32)


class Pipeline:
    """Audio in, speakers out, from past input only.

    One thread calls ``filter``, ``skip`` and ``flush``; one, the same or another, calls ``analyse`` and
    ``restart_analysis``. Neither ever waits for the other. The rest may be read from any thread.

    Args:
        n_mics: The number of microphone channels. Any channels that ``settings.loopback`` names come after them.
        labels: The numbers by which the user knows the microphones, for the text of warnings.
        in_turn: Let ``filter`` call ``analyse`` whenever it is due. The output then depends on the input alone.

    Attributes:
        block_samples: The input that completes one block. Feeding this much at a time gives the least delay.
        latency_ms: The most by which output trails input: the block, the look-ahead and any resampling.
        n_hops: The number of hops filtered so far. The analysis falls due only at the end of a hop.
    """

    def __init__(
        self, rate: int, n_mics: int, settings: Settings, labels: Sequence[int] | None = None, *, in_turn: bool = False
    ) -> None:
        check_stream(rate, n_mics, settings)
        timing = Timing.of(rate, settings)
        self.block_samples = -(-rate * settings.block_ms // 1000)
        self.latency_ms = settings.block_ms + timing.lookahead_ms
        self._in_turn = in_turn
        self._intake = Intake(rate, n_mics, timing.resampler_delay, labels, is_nearest=settings.reference == "nearest")
        self._n_channels = n_mics + len(settings.loopback)
        self._loudspeaker = loudspeaker_stage(rate, n_mics, len(settings.loopback), timing.resampler_delay)
        self._bank = FilterBank(n_mics, timing, masking=settings.masking)
        self._slow = SlowHalf(rate, n_mics, settings, timing, self._intake.review)
        self._activity = Activity(rate) if settings.method == "paper" else LiveTurns(rate)
        self._delay = delay = timing.resampler_delay + timing.bank_delay
        self._streams = Streams(rate, n_mics, timing.resampler_delay, delay)
        self._fast = FastHalf(rate, self._intake.resampler, self._bank, self._streams, settings.block_ms * RATE // 1000)
        self._pass_block = unchecked(pass_block, self._fast, np.zeros((0, 0), np.float32), 0)
        self._has_loopback = bool(settings.loopback)
        self._is_between_hops, self._is_treated, self._is_more_ready = True, False, False
        self._n_taken = self.n_hops = self._n_analysed_hops = self._n_crowded_hops = 0
        self._padding_from = math.inf
        self._mics = self._intake.mics  # the microphones that are healthy in all the audio that is held back
        self._n_held_hops, self._failed_at = timing.bank_delay // N_HOP, dict[int, int]()
        self._warnings: tuple[str, ...] = ()

    def filter(self, block: Floats) -> Separated:
        """Take (n_samples, n_channels) of any length, and give the output that it completes, which may be none."""
        if block.dtype is not _FLOAT or not block.flags.carray:
            with np.errstate(over="ignore"):
                block = np.array(block, np.float32, order="C")
        n_samples, n_channels = block.shape
        if n_channels != self._n_channels:
            raise ValueError(f"expected {self._n_channels} channels, not {n_channels}")
        if n_samples > (n_bite := self._fast.n_bite):
            return joined([self.filter(block[start : start + n_bite]) for start in range(0, n_samples, n_bite)])
        if self._has_loopback:
            self._loudspeaker.split(block)
        self._n_taken += n_samples
        stretches = [self._step(block)]
        while self._is_more_ready:
            stretches.append(self._step(block[:0]))
        return joined(stretches) if len(stretches) > 1 else stretches[0]

    def skip(self, n_samples: int) -> Separated:
        """Note that ``n_samples`` of input were lost. Gives the output held back; the next starts after the gap."""
        end = self._n_taken
        padding = np.zeros((self.block_samples, self._n_channels), np.float32)
        stretches = [self._nothing()]
        self._padding_from = self.n_hops + 1
        while self._streams.sample < end:
            stretches.append(self.filter(padding))
        self._padding_from = math.inf
        self._n_taken = end + n_samples
        self._streams.void(self._n_taken)
        held = joined(stretches)
        n_real = end - held.sample
        speakers = {speaker: stream[:n_real] for speaker, stream in held.speakers.items()}
        return replace(held, speakers=speakers, rest=held.rest[:n_real])

    def flush(self) -> Separated:
        """Give the output that is still held back, when the input has ended."""
        held = self.skip(0)
        if isinstance(self._activity, LiveTurns):
            return replace(held, events=(*held.events, *self._activity.finish()))
        return held

    @property
    def analysis_due(self) -> bool:
        """Whether enough new audio waits for ``analyse`` to be worth calling. See ``schedule``."""
        return self._slow.is_due

    @property
    def n_frames_skipped(self) -> int:
        """Frames that a late worker never saw."""
        return self._slow.n_hops_dropped * N_HOP // HOP

    def analyse(self) -> None:
        """Take in all waiting audio, and hand new filters to the audio half. Calling it late costs less per second."""
        n_hops = self.n_hops
        self._slow.run()
        self._n_analysed_hops = n_hops

    def restart_analysis(self) -> None:
        """After ``analyse`` raised: forget the window, and keep the speakers and their filters."""
        self._slow.restart()

    def snapshot(self) -> Snapshot:
        intake, snapshot = self._intake, self._slow.snapshot.with_own_references(self._bank.plan.own_reference_of)
        return replace(snapshot, faults=intake.faults, reference=self._mics[0], warnings=self._warnings)

    @property
    def feeds(self) -> frozenset[int]:
        """The channels that have proved to be feeds, like a call's parties: they share no room, but are not faulty."""
        return self._intake.health.feeds.known

    def _nothing(self) -> Separated:
        empty = np.zeros(0, np.float32)
        return Separated(
            self._streams.sample, dict.fromkeys(self._bank.plan.routing.ids, empty), empty, self._activity.active
        )

    def _step(self, bite: Floats) -> Separated:
        """Take in some input, and filter the whole blocks that are ready within one hop."""
        events = self._start_hop() if self._is_between_hops else ()
        n_samples, self._is_between_hops, self._is_more_ready = (
            self._fast.pass_treated(bite, self._treat) if self._is_treated else self._pass_block(self._fast, bite, 0)
        )
        sample = self._streams.sample
        speakers, rest = self._streams.collect(n_samples)
        if self._is_between_hops:
            events += tuple(self._end_hop())
        return Separated(sample, speakers, rest, self._activity.active, events)

    def _treat(self, audio: Floats) -> Floats:
        return self._intake.calibrate(self._loudspeaker.cancel(audio))

    def _start_hop(self) -> tuple[Event, ...]:
        self._is_treated = self._has_loopback or self._intake.needs_calibration
        plan = self._newest_plan()
        if plan is self._bank.plan or not _suits(plan.mics, self._mics):
            return ()
        self._bank.install(plan)
        self._arrange_streams()
        ids, merged, sample = plan.routing.ids, dict(plan.routing.merged), self._streams.sample
        if isinstance(self._activity, LiveTurns):
            return tuple(self._activity.follow(ids, sample, merged))
        return tuple(self._activity.follow(ids, (plan.mix[:, :-1] @ plan.powers).tolist(), sample, merged))

    def _newest_plan(self) -> Plan:
        """The latest plan, less its sole talker if the worker is late: everyone would end up in that stream."""
        plan = self._slow.plan
        is_stale = self.n_hops - self._n_analysed_hops > SOLE_TALKER_HOPS and not self._in_turn
        return plan.without_sole_talker if is_stale and plan.routing.sole_talker else plan

    def _arrange_streams(self) -> None:
        plan = self._bank.plan
        self._streams.arrange(plan.routing.ids, self._mics[0], plan.speaker_references)

    def _end_hop(self) -> list[Event]:
        hop, energies = self._fast.last_hop(), self._bank.end_hop()
        self._intake.saw_broken_samples = bool(self._fast.saw_broken)
        self.n_hops += 1
        is_padding = self.n_hops > self._padding_from  # a long silence would pass for dead microphones
        events = [] if is_padding else self._intake.check(hop, self._streams.sample)
        self._choose_mics()
        mics = self._mics
        if (analysed := self._loudspeaker.end_hop(hop, mics)) is not None and not is_padding:
            by_speaker = dict(zip(self._bank.plan.routing.ids, energies, strict=True))
            self._slow.offer(Hop(analysed, mics, self.n_hops * N_HOP), by_speaker, self._activity.active)
        if self._in_turn and self._slow.is_due:
            self._slow.run()
        if isinstance(self._activity, LiveTurns):
            events += self._activity.update(self._slow.talk, self.n_hops * N_HOP - self._delay, self._streams.sample)
        else:
            events += self._activity.update([energy / N_HOP for energy in energies], self._streams.sample)

        self._n_crowded_hops += len(self._activity.active) >= len(mics) > 1
        crowded = (crowd_warning(len(mics)),) if self._n_crowded_hops >= CROWD_HOPS and len(mics) > 1 else ()
        before, self._warnings = self._warnings, self._intake.warnings + self._slow.snapshot.warnings + crowded
        return events + [
            Event("warning", self._streams.sample, detail=new) for new in self._warnings if new not in before
        ]

    def _choose_mics(self) -> None:
        """Update the microphones in use. One that recovers is used once the delayed output reaches its recovery."""
        if not self._intake.health.faults and self._mics == self._intake.mics:
            return
        self._failed_at.update((mic, self.n_hops) for mic, _ in self._intake.faults if mic not in self._intake.mics)
        healthy, since = self._intake.mics, self.n_hops - self._n_held_hops
        mics = tuple(mic for mic in healthy if self._failed_at.get(mic, -math.inf) < since) or healthy
        if mics != self._mics:
            self._mics = mics
            self._arrange_streams()
            if not _suits(self._bank.plan.mics, mics):
                self._bank.mute()


def _suits(planned: tuple[int, ...], healthy: tuple[int, ...]) -> bool:
    return planned[0] == healthy[0] and set(planned) <= set(healthy)
