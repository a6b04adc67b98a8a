"""The service: three threads between a source and the publisher.

- The audio thread reads a block, filters it and publishes it, with one wake-up.
- The worker analyses, and hands over new filters.
- The supervisor sends the status, notices a silent source or a dead audio thread, and shuts everything down.

With enrolled voices, a fourth thread names the speakers from the output.

The audio thread may wait on its source for ever, so the worker and the supervisor also publish, under one lock.
"""

import threading
import time
from collections import deque
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from streamsep._errors import AnalysisError, StreamsepError
from streamsep._heap import keep_heap_small
from streamsep._input.source import Source
from streamsep._live.pipeline import Pipeline
from streamsep._live.warm_up import compile_kernels
from streamsep._loudspeaker.stage import compile_canceller
from streamsep._results import Event
from streamsep._service.interpreter import tuned_for_audio
from streamsep._service.naming import Naming
from streamsep._service.relay import Relay
from streamsep._service.status import Status
from streamsep._service.systemd import Manager
from streamsep._service.tally import Tally
from streamsep._service.vitals import Vitals
from streamsep._service.worker import Worker, describe_bug
from streamsep._settings import Settings
from streamsep._wire.names import DEFAULT_ROOM
from streamsep._wire.outlet import Binding
from streamsep._wire.publisher import Publisher

if TYPE_CHECKING:
    from streamsep._voices.namer import Known

TICK_S = 0.1  # how long a new subscriber waits for the status while no audio flows
FLOWING_TICK_S = 0.25  # while it does, there is only its end to notice, and each wake-up costs
STATUS_S = 1.0
# Ticks are counted, not timed, so that a stall of the whole process is blamed on no one part of it.
LOST_AFTER_TICKS = 12  # longer than any pipe's bursts, and well within two seconds
STUCK_AFTER_TICKS = 100  # no block takes ten seconds
AUDIO_LATE_S = 0.05  # beyond the latency: more than the jitter of a machine that has time to spare
# So many failures of the analysis within so much audio end the service, so that whoever watches over it can act.
MOST_FAILURES, FAILURES_WITHIN_S = 5, 60.0
READER_LIMIT_S = 0.3  # longer than the longest block; only a silent pipe outlasts it


class Service:
    """Separates a source and publishes the speakers, from ``with`` until the source ends or the block is left.

        with Service(source, settings, Binding("tcp://127.0.0.1:*")) as service:
            while not service.wait(0.1):
                print(service.status(), service.take_events())

    Making one binds the endpoint and compiles the kernels, so subscribers can connect before any audio is read.

    Args:
        outlet: Where to publish, or a publisher that is bound already and has sent no audio. The service closes it.
        manager: Is told the room's health once a second.
        known: The people to name.

    Raises:
        StreamsepError: The endpoint cannot be bound, or, on entering, the source cannot be opened.
    """

    def __init__(
        self,
        source: Source,
        settings: Settings,
        outlet: Binding | Publisher,
        room: str = DEFAULT_ROOM,
        manager: Manager | None = None,
        known: "Known | None" = None,
    ) -> None:
        self._source = source
        self._manager = manager
        self._tally = Tally(settings.block_ms)
        mics = tuple(channel for channel in source.channels if channel not in settings.loopback)
        with ExitStack() as stack:
            if isinstance(outlet, Binding):
                outlet = Publisher(outlet, room, source.rate, status=dict, block_ms=settings.block_ms)
            self._publisher = stack.enter_context(outlet)
            keep_heap_small()
            compile_kernels()
            if settings.loopback:
                compile_canceller()
            self._pipeline = Pipeline(source.rate, len(mics), settings, mics)
            self._resources = stack.pop_all()
        self.endpoint = self._publisher.endpoint
        self._vitals = Vitals(source, len(mics))
        self._naming = Naming(known.namer(source.rate), source.rate) if known else None
        self._relay = Relay(source, self._pipeline, self._publisher, self._tally, self._vitals, self._naming)
        self._worker = Worker(self._pipeline, self._on_worker_failure, self._is_audio_late)
        self._status = Status(
            source, self._pipeline, self._worker, self._tally, self._vitals, self._naming, settings.loopback
        )
        self._publisher.take_over(source.rate, self._status.message)
        self._lock = threading.Lock()  # for the relay, the publisher and the pipeline's audio half
        self._ending = threading.Event()
        self._ended = threading.Event()
        self._failure: BaseException | None = None
        self._failed_at: deque[int] = deque(maxlen=MOST_FAILURES)
        self._audio = threading.Thread(target=self._run_audio, name="audio", daemon=True)
        self._supervisor = threading.Thread(target=self._supervise, name="supervisor", daemon=True)

    def __enter__(self) -> Self:
        with self._resources:
            self._resources.enter_context(tuned_for_audio())
            self._resources.callback(self._worker.stop)
            self._worker.start()
            if self._naming:
                self._resources.callback(self._naming.stop)
                self._naming.start()
            self._resources.callback(self._source.close)
            self._source.open(self._pipeline.block_samples)
            self._resources = self._resources.pop_all()
        try:
            self._supervisor.start()
        except KeyboardInterrupt:  # no __exit__ follows, and libzmq crashes if a socket is closed while it is in use
            self.stop()
            self._ended.wait(STUCK_AFTER_TICKS * TICK_S)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._supervisor.join()

    def stop(self) -> None:
        """Begin to shut down, as if the source had ended. Any thread may call."""
        self._ending.set()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the service has ended, and its last message has left. Raises whatever made it fail."""
        has_ended = self._ended.wait(timeout_s)
        if has_ended and self._failure:
            raise self._failure
        return has_ended

    def status(self) -> dict[str, object]:
        """The status message's fields as they are now, without the points of its plots."""
        return self._status.summary()

    def take_events(self) -> list[Event]:
        """Those published since the last call, or the newest few hundred of them."""
        events = self._relay.events
        return [events.popleft() for _ in range(len(events))]

    def _run_audio(self) -> None:
        read, pass_on, pipeline = self._source.read, self._relay.pass_on, self._pipeline
        n_hops = 0
        try:
            while block := read():
                with self._lock:
                    if self._ending.is_set():
                        return
                    pass_on(block)
                if pipeline.n_hops > n_hops:
                    n_hops = pipeline.n_hops
                    if pipeline.analysis_due:
                        self._worker.request(block.spare_s)
        except BaseException as error:
            self._failure = error
        finally:
            self._ending.set()

    def _is_audio_late(self) -> bool:
        return self._tally.longest_delay_s() > self._pipeline.latency_ms / 1000 + AUDIO_LATE_S

    def _on_worker_failure(self, cause: str) -> None:
        with self._lock:
            if self._ending.is_set():
                return
            self._vitals.note_restart()
            self._failed_at.append(now := self._tally.sample)
            if len(self._failed_at) < MOST_FAILURES or now - self._failed_at[0] > FAILURES_WITHIN_S * self._source.rate:
                self._relay.announce("worker_restarted", cause)
            else:
                self._failure = AnalysisError(f"the analysis keeps failing; please report this: {cause}")
                self._ending.set()

    def _supervise(self) -> None:
        try:
            with self._resources:
                try:
                    self._audio.start()
                    self._watch()
                finally:
                    self._ending.set()
                self._say_goodbye()
        except BaseException as error:
            self._failure = self._failure or error
        if self._audio.is_alive():
            self._audio.join(READER_LIMIT_S)  # its source's file may be closed as soon as we return
        self._ended.set()

    def _watch(self) -> None:
        status_due_s = time.monotonic()
        sample, n_silent_ticks = 0, 0
        while not self._ending.wait(TICK_S if n_silent_ticks else FLOWING_TICK_S):
            n_silent_ticks = 0 if self._tally.sample > sample or self._worker.is_awaited else n_silent_ticks + 1
            sample = self._tally.sample
            now_s = time.monotonic()
            if not n_silent_ticks and now_s < status_due_s:
                continue  # the audio thread greets newcomers itself
            self._acquire()
            try:
                is_lost = n_silent_ticks >= LOST_AFTER_TICKS and self._tally.sample == sample
                if is_lost and (cause := self._source.why_silent()):
                    self._relay.lose_input(cause)
                self._relay.tell_names()
                if now_s >= status_due_s:
                    status_due_s = max(status_due_s + STATUS_S, now_s + STATUS_S / 2)
                    self._status.measure_load()
                    self._publisher.publish_status()
                    if self._manager:
                        self._manager.report(self._status.warnings())
                else:
                    self._publisher.poll()
            finally:
                self._lock.release()

    def _say_goodbye(self) -> None:
        self._acquire()
        try:
            failure, detail = self._failure, None
            if failure:
                is_worded = isinstance(failure, StreamsepError | AnalysisError)
                detail = str(failure) if is_worded else describe_bug(failure)
            if failure is None or isinstance(failure, AnalysisError):  # the audio path is whole
                self._relay.flush()
            if self._naming:
                self._naming.stop()
                self._relay.tell_names()
            self._publisher.publish_status()
            self._relay.announce("end", detail)
        finally:
            self._lock.release()

    def _acquire(self) -> None:
        if not any(self._lock.acquire(timeout=TICK_S) for _ in range(STUCK_AFTER_TICKS)):
            raise RuntimeError(f"the audio thread has been stuck on one block for {STUCK_AFTER_TICKS * TICK_S:.0f} s")
