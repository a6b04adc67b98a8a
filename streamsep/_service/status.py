"""The fields of the status message. docs/wire.md is the reference."""

import time

from streamsep._input.source import Source
from streamsep._live.pipeline import Pipeline
from streamsep._service.naming import Naming
from streamsep._service.tally import Tally
from streamsep._service.vitals import Vitals
from streamsep._service.worker import Worker
from streamsep._warnings import coded, health_fields

SLOWED = coded(
    "updates_slowed", "this machine is too slow or too busy, so filters are updated less often; audio is not held up"
)
STUCK = coded(
    "analysis_stuck",
    "the analysis has hung, so the last filters stay in use; restart the service, and please report this",
)


class Status:
    """Gathers them from the parts of a service. Any thread may ask."""

    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        worker: Worker,
        tally: Tally,
        vitals: Vitals,
        naming: Naming | None,
        loopback: tuple[int, ...],
    ) -> None:
        self._loopback = loopback
        self._mics = [channel for channel in source.channels if channel not in loopback]
        self._source = source
        self._pipeline = pipeline
        self._worker = worker
        self._tally = tally
        self._vitals = vitals
        self._naming = naming
        self._load = 0.0
        self._measured_at_s = (time.process_time(), time.perf_counter())

    def measure_load(self) -> None:
        """Take the whole process's share of one core since the last call."""
        cpu_s, wall_s = now_s = time.process_time(), time.perf_counter()
        self._load = (cpu_s - self._measured_at_s[0]) / (wall_s - self._measured_at_s[1])
        self._measured_at_s = now_s

    def warnings(self) -> list[str]:
        worker = self._worker
        warnings = [*self._vitals.warnings(), *self._source.warnings, *self._pipeline.snapshot().warnings]
        warnings += self._naming.warnings if self._naming else ()
        warnings += [SLOWED] * worker.is_slowed + [STUCK] * worker.is_stuck
        if failure := worker.failure:
            sentence = f"the analysis is failing, so the last filters stay in use: {failure}"
            warnings.append(coded("analysis_failed", sentence))
        return warnings

    def summary(self) -> dict[str, object]:
        """Everything but the points of the plots."""
        tally, channels, snapshot = self._tally, self._mics, self._pipeline.snapshot()
        directions = {
            each.id: {"azimuth_deg": round(each.azimuth_deg, 1)}
            for each in snapshot.speakers
            if each.azimuth_deg is not None
        }
        references = {each.id: {"channel": channels[each.mic]} for each in snapshot.speakers if each.mic is not None}
        faults = dict(snapshot.faults)
        delay_ms, delay_max_ms = tally.delays_ms()
        return {
            "sample": tally.sample,
            "rate": self._source.rate,
            "speakers": [
                {"id": speaker, "name": tally.names.get(speaker), "active": active, "level_db": level_db}
                | {"quiet_s": 0.0 if active else self._quiet_s(speaker)}
                | directions.get(speaker, {})
                | references.get(speaker, {})
                for speaker, (active, level_db) in sorted(tally.speakers().items())
            ],
            "algorithmic_latency_ms": self._pipeline.latency_ms,
            "delay_ms": delay_ms,
            "delay_max_ms": delay_max_ms,
            "load": round(self._load, 3),
            "lost_samples": tally.n_lost_samples,
            "gaps": tally.n_gaps,
            "bad_messages": self._source.n_bad_messages,
            "skipped_frames": self._pipeline.n_frames_skipped,
            "worker_restarts": self._worker.n_restarts,
            "updates_slowed": self._worker.is_slowed,
            "input_lost": tally.input_lost,
            "channels": [{"channel": channel, "fault": faults.get(mic)} for mic, channel in enumerate(channels)],
            "reference": channels[snapshot.reference],
            "loopback": list(self._loopback),
            **health_fields(self.warnings()),
        }

    def message(self) -> dict[str, object]:
        snapshot = self._pipeline.snapshot()
        return self.summary() | {
            "eigenvalues": [round(value, 4) for value in snapshot.eigenvalues],
            "simplex": [(round(x, 3), round(y, 3), speaker) for x, y, speaker in snapshot.simplex],
        }

    def _quiet_s(self, speaker: int) -> float:
        sample = self._tally.sample
        return round(max(sample - self._tally.heard_at.get(speaker, sample), 0) / self._source.rate, 1)
