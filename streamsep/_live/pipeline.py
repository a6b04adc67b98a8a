"""The live engine, as two halves that can run on two threads or in turn."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamsep._channels.intake import N_HOP, Intake
from streamsep._filtering.activity import Activity
from streamsep._filtering.bank import FilterBank
from streamsep._filtering.plan import Timing
from streamsep._filtering.streams import Streams, joined
from streamsep._live.slow_half import Hop, SlowHalf
from streamsep._loudspeaker.stage import loudspeaker_stage
from streamsep._people.describe import crowd_warning
from streamsep._results import Event, Separated, Snapshot
from streamsep._settings import Settings, check_stream
from streamsep._signal.stft import RATE
from streamsep._sources.follower import HOP
from streamsep._types import Floats

CROWD_HOPS = 32  # a second of too many talkers at once is worth a warning


class Pipeline:
    """Audio in, speakers out, from past input only.

    One thread calls ``filter``, ``skip`` and ``flush``; one, the same or another, calls ``analyse`` and
    ``restart_analysis``. Neither ever waits for the other. The rest may be read from any thread.

    Args:
        n_mics: The input has these, and after them as many channels as ``settings.loopback`` names.
        labels: The numbers by which the user knows the microphones, for the text of warnings.
        in_turn: Let ``filter`` call ``analyse`` whenever it is due. The output then depends on the input alone.

    Attributes:
        block_samples: The input that completes one block. Feeding this much at a time gives the least delay.
        latency_ms: The most by which output trails input: the block, the look-ahead and any resampling.
    """

    def __init__(
        self, rate: int, n_mics: int, settings: Settings, labels: Sequence[int] | None = None, *, in_turn: bool = False
    ) -> None:
        check_stream(rate, n_mics, settings)
        timing = Timing.of(rate, settings)
        self.block_samples = -(-rate * settings.block_ms // 1000)
        self.latency_ms = settings.block_ms + timing.lookahead_ms
        self._in_turn = in_turn
        self._n_unit = settings.block_ms * RATE // 1000
        self._intake = Intake(rate, n_mics, timing.resampler_delay, labels, is_nearest=settings.reference == "nearest")
        self._n_channels = n_mics + len(settings.loopback)
        self._loudspeaker = loudspeaker_stage(rate, n_mics, len(settings.loopback), timing.resampler_delay)
        self._bank = FilterBank(n_mics, timing, masking=settings.masking)
        self._slow = SlowHalf(rate, n_mics, settings, timing, self._intake.review)
        self._activity = Activity(rate)
        delay = timing.resampler_delay + timing.bank_delay
        self._streams = Streams(rate, n_mics, timing.resampler_delay, delay)
        self._waiting: Floats = np.zeros((n_mics, 0), np.float32)  # less than a block
        self._hop, self._n_in_hop = np.empty((n_mics, N_HOP), np.float32), 0
        self._n_taken = self._n_hops = self._n_crowded_hops = 0
        self._padding_from = math.inf
        self._mics = self._intake.mics  # those that are healthy in all the audio that is held back
        self._n_held_hops, self._failed_at = timing.bank_delay // N_HOP, dict[int, int]()
        self._warnings: tuple[str, ...] = ()

    def filter(self, block: Floats) -> Separated:
        """Take (n_samples, n_channels) of any length, and give the output that it completes, which may be none."""
        audio = self._intake.clean(self._loudspeaker.split(block))
        self._n_taken += len(block)
        self._streams.hold(audio)
        audio = self._intake.resample(audio)
        if self._waiting.size:
            audio = np.concatenate((self._waiting, audio), axis=1)
        n_whole = audio.shape[1] - audio.shape[1] % self._n_unit
        self._waiting = audio[:, n_whole:]
        stretches, start = [], 0
        while start < n_whole:
            stop = min(start + N_HOP - self._n_in_hop, n_whole)
            stretches.append(self._step(audio[:, start:stop]))
            start = stop
        return joined(stretches) if stretches else self._nothing()

    def skip(self, n_samples: int) -> Separated:
        """Note that ``n_samples`` of input were lost. Gives the output held back; the next starts after the gap."""
        end = self._n_taken
        padding = np.zeros((self.block_samples, self._n_channels), np.float32)
        stretches = [self._nothing()]
        self._padding_from = self._n_hops + 1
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
        return self.skip(0)

    @property
    def analysis_due(self) -> bool:
        """Whether enough new audio waits for ``analyse`` to be worth calling: about four times a second."""
        return self._slow.is_due

    @property
    def n_frames_skipped(self) -> int:
        """Frames that a late worker never saw."""
        return self._slow.n_hops_dropped * N_HOP // HOP

    def analyse(self) -> None:
        """Take in all waiting audio, and hand new filters to the audio half. Calling it late costs less per second."""
        self._slow.run()

    def restart_analysis(self) -> None:
        """After ``analyse`` raised: forget the window, and keep the speakers and their filters."""
        self._slow.restart()

    def snapshot(self) -> Snapshot:
        intake, snapshot = self._intake, self._slow.snapshot.with_homes(self._bank.plan.home_of)
        return replace(snapshot, faults=intake.faults, reference=self._mics[0], warnings=self._warnings)

    def _nothing(self) -> Separated:
        empty = np.zeros(0, np.float32)
        return Separated(
            self._streams.sample, dict.fromkeys(self._bank.plan.routing.ids, empty), empty, self._activity.active
        )

    def _step(self, audio: Floats) -> Separated:
        """Filter whole blocks that lie within one hop."""
        events = self._start_hop() if self._n_in_hop == 0 else ()
        sample = self._streams.sample
        plan, filtered = self._bank.plan, self._bank.process(self._intake.steady(self._loudspeaker.cancel(audio)))
        speakers, rest = self._streams.give(filtered, plan.routing.ids, self._mics[0], plan.speaker_homes)
        self._hop[:, self._n_in_hop : self._n_in_hop + audio.shape[1]] = audio
        self._n_in_hop += audio.shape[1]
        if self._n_in_hop == N_HOP:
            events += tuple(self._end_hop())
        return Separated(sample, speakers, rest, self._activity.active, events)

    def _start_hop(self) -> tuple[Event, ...]:
        plan = self._slow.plan
        if plan is self._bank.plan or not _suits(plan.mics, self._mics):
            return ()
        self._bank.install(plan)
        routing, powers = plan.routing, (plan.mix[:, :-1] @ plan.powers).tolist()
        return tuple(self._activity.follow(routing.ids, powers, self._streams.sample, dict(routing.merged)))

    def _end_hop(self) -> list[Event]:
        hop, self._hop, self._n_in_hop = self._hop, np.empty_like(self._hop), 0
        self._n_hops += 1
        is_padding = self._n_hops > self._padding_from  # a long silence would pass for dead microphones
        events = [] if is_padding else self._intake.check(hop, self._streams.sample)
        self._choose_mics()
        mics = self._mics
        events += self._activity.update((self._bank.take_energies() / N_HOP).tolist(), self._streams.sample)
        if (analysed := self._loudspeaker.end_hop(hop, mics)) is not None and not is_padding:
            self._slow.offer(Hop(analysed, mics, self._n_hops * N_HOP))
        if self._in_turn and self._slow.is_due:
            self._slow.run()

        self._n_crowded_hops += len(self._activity.active) >= len(mics) > 1
        crowded = (crowd_warning(len(mics)),) if self._n_crowded_hops >= CROWD_HOPS and len(mics) > 1 else ()
        before, self._warnings = self._warnings, self._intake.warnings + self._slow.snapshot.warnings + crowded
        return events + [
            Event("warning", self._streams.sample, detail=new) for new in self._warnings if new not in before
        ]

    def _choose_mics(self) -> None:
        """A microphone that comes back is used once the output has got to where it did."""
        self._failed_at.update((mic, self._n_hops) for mic, _ in self._intake.faults)
        healthy, since = self._intake.mics, self._n_hops - self._n_held_hops
        mics = tuple(mic for mic in healthy if self._failed_at.get(mic, -math.inf) < since) or healthy
        if mics != self._mics and not _suits(self._bank.plan.mics, mics):
            self._bank.mute()
        self._mics = mics


def _suits(planned: tuple[int, ...], healthy: tuple[int, ...]) -> bool:
    return planned[0] == healthy[0] and set(planned) <= set(healthy)
