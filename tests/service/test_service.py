"""The threads and the wire are real. The engine is a stand-in that can be made slow or broken."""

import gc
import queue
import sys
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from bench.tools.harness import Tap, assemble
from streamsep import Event, Separated, Settings
from streamsep._errors import AnalysisError
from streamsep._input.source import Block
from streamsep._results import Snapshot, SpeakerInfo
from streamsep._service import service as service_module
from streamsep._service import worker as worker_module
from streamsep._service.naming import MAX_WAITING_S
from streamsep._service.service import Service
from streamsep._warnings import coded
from streamsep._wire.outlet import Binding

RATE, N_BLOCK = 16_000, 64
LIMIT_S = 20


class Engine:
    """Gives microphone 0 to speaker 7 and microphone 1 to the rest. Analysis is due after every 4000 samples."""

    block_samples, latency_ms, n_frames_skipped = N_BLOCK, 8.0, 0

    def __init__(self):
        self.sample = self.analysed = self.n_restarts = 0
        self.bites, self.events, self.active = [], (), frozenset({7})
        self.on_filter = self.on_analyse = lambda: None

    def filter(self, block):
        self.on_filter()
        start, self.sample = self.sample, self.sample + len(block)
        events, self.events = self.events, ()
        return Separated(start, {7: block[:, 0]}, block[:, 1], self.active, events)

    def flush(self):
        return Separated(self.sample, {}, np.zeros(0, np.float32))

    def skip(self, n_samples):
        held = self.flush()
        self.sample += n_samples
        return held

    @property
    def n_hops(self):
        return self.sample // N_BLOCK

    @property
    def analysis_due(self):
        return self.sample - self.analysed >= 4000

    def analyse(self):
        self.bites.append(self.sample - self.analysed)
        self.analysed += self.bites[-1]
        self.on_analyse()

    def restart_analysis(self):
        self.n_restarts += 1

    def snapshot(self):
        return Snapshot(
            (SpeakerInfo(7, 44.96),),
            ((0, "dead"),),
            1,
            (coded("clipping", "a warning"),),
            (1.0, 0.5),
            ((0.1, -0.2, 7),),
        )


class Script:
    """A source that gives what the test puts in."""

    name, rate, channels, warnings, n_bad_messages = "script", RATE, (4, 2), (), 0

    def __init__(self):
        self.blocks, self.end, self.is_closed = queue.SimpleQueue(), 0, False
        self.read = self.blocks.get

    def put(self, n_samples=N_BLOCK, lost=0, spare_s=0.0):
        start = self.end + lost
        self.end = start + n_samples
        audio = np.full((n_samples, 2), (0.1, 0.5), np.float32)
        self.blocks.put(Block(start, audio, time.perf_counter() - 0.25, "overflow", spare_s))

    def open(self, block_samples):
        pass

    def why_silent(self):
        return "unplugged" if self.end else None

    def close(self):
        self.is_closed = True


class Rig:
    def __init__(self, engine, stack, known):
        self.engine, self.source = engine, Script()
        self.service = stack.enter_context(Service(self.source, Settings(), Binding("tcp://127.0.0.1:*"), known=known))
        self.tap = stack.enter_context(Tap(self.service.endpoint))

    def finish(self):
        self.source.blocks.put(None)
        return list(self.tap)

    def next(self, kind, type=None):
        deadline_s = time.monotonic() + LIMIT_S
        for message in self.tap:
            if message.kind == kind and message.header.get("type") == type:
                return message
            assert time.monotonic() < deadline_s
        pytest.fail("it ended")

    def play_until(self, condition):
        """So fast that analysis is always due, but with no time to spare."""
        deadline_s = time.monotonic() + LIMIT_S
        while not condition():
            assert time.monotonic() < deadline_s
            self.source.put(4000)
            self.next("audio")
            time.sleep(0.005)


@pytest.fixture
def known():
    return None


@pytest.fixture
def engine(monkeypatch):
    engine = Engine()
    monkeypatch.setattr(service_module, "Pipeline", lambda *_: engine)
    monkeypatch.setattr(service_module, "compile_kernels", lambda: None)
    return engine


@pytest.fixture
def rig(engine, known):
    with ExitStack() as stack:
        yield Rig(engine, stack, known)


def test_all_audio_is_published_with_its_capture_time_and_then_the_end(rig):
    before_ns = time.time_ns()
    for _ in range(10):
        rig.source.put()
    after_ns = time.time_ns()
    messages = rig.finish()
    assert {name: set(audio) for name, audio in assemble(messages, 640).items()} == {
        "7": {np.float32(0.1)},
        "rest": {0.5},
    }
    captured_ns = next(each.header["captured_ns"] for each in messages if each.kind == "audio")
    assert before_ns - 0.1e9 < captured_ns + 0.25e9 < after_ns + 0.1e9
    assert (messages[-1].header["type"], messages[-1].header["sample"]) == ("end", 640)
    assert rig.service.wait(LIMIT_S)
    assert rig.source.is_closed


def test_the_status_describes_the_room_in_the_devices_channel_numbers(rig):
    rig.engine.events = (Event("channel_fault", 0, channel=0, detail="dead"),)
    rig.source.put()
    rig.finish()
    assert rig.tap.events[0]["channel"] == rig.service.take_events()[0].channel == 4
    status = rig.tap.status
    assert status["speakers"] == [
        {"id": 7, "name": None, "active": True, "level_db": -20.0, "quiet_s": 0, "azimuth_deg": 45.0}
    ]
    assert status["channels"] == [{"channel": 4, "fault": "dead"}, {"channel": 2, "fault": None}]
    assert (status["reference"], status["warnings"], status["algorithmic_latency_ms"]) == (2, ["a warning"], 8)
    assert (status["eigenvalues"], status["simplex"]) == ([1, 0.5], [[0.1, -0.2, 7]])
    assert status["delay_ms"] >= 250
    assert (status["warning_codes"], status["well"]) == (["clipping"], True)


def test_the_status_says_how_long_a_speaker_has_been_quiet(rig):
    rig.engine.events, rig.engine.active = (Event("speech_ended", RATE // 2, 7),), frozenset()
    rig.source.put(3 * RATE)
    rig.finish()
    assert rig.tap.status["speakers"][0]["quiet_s"] == 2.5


def test_a_warning_event_has_its_code(rig):
    rig.engine.events = (Event("warning", 0, detail=coded("ticks", "it ticks")),)
    rig.source.put()
    assert rig.next("event", "warning").header["code"] == "ticks"


def test_a_turn_begins_with_its_direction_or_null(rig):
    rig.engine.events = (Event("speech_started", 0, 7), Event("speech_started", 0, 8), Event("speech_ended", 0, 7))
    rig.source.put()
    rig.finish()
    assert [event.get("azimuth_deg", "absent") for event in rig.tap.events[:3]] == [45.0, None, "absent"]


def test_lost_audio_is_announced_and_the_timeline_counts_through_it(rig):
    rig.source.put()
    rig.source.put(lost=8000)
    starts = [each.header["sample"] for each in rig.finish() if each.stream == "7"]
    assert starts == [0, 8064]
    gap = rig.tap.events[0]
    assert (gap["type"], gap["sample"], gap["n_samples"], gap["detail"]) == ("gap", 64, 8000, "overflow (0.500 s)")
    assert (rig.tap.status["lost_samples"], rig.tap.status["gaps"]) == (8000, 1)


def test_a_silent_source_is_announced_once_while_the_status_goes_on(rig):
    rig.source.put()
    assert rig.next("event", "device_lost").header["detail"] == "unplugged"
    status = rig.next("status").header
    assert (status["input_lost"], status["speakers"][0]["active"], status["delay_ms"]) == (True, False, None)
    assert (status["well"], status["warning_codes"][0], status["warnings"][0]) == (False, "no_input", "unplugged")
    rig.source.put()
    rig.finish()
    assert [event["type"] for event in rig.tap.events] == ["device_lost", "device_back", "end"]


def test_stopping_works_while_the_source_is_blocked(rig):
    rig.service.stop()
    assert rig.service.wait(LIMIT_S)
    assert rig.next("event", "end")


def test_audio_goes_on_while_the_worker_is_stuck(rig, monkeypatch):
    is_stuck, may_go = threading.Event(), threading.Event()
    rig.engine.on_analyse = lambda: (is_stuck.set(), may_go.wait())
    rig.play_until(is_stuck.is_set)
    rig.play_until(lambda: rig.service.status()["updates_slowed"])
    assert len(rig.engine.bites) == 1
    assert "analysis_stuck" not in rig.service.status()["warning_codes"]
    monkeypatch.setattr(worker_module, "STUCK_S", 1.0)
    assert "analysis_stuck" in rig.service.status()["warning_codes"]
    may_go.set()


def test_a_slow_worker_says_so_until_it_keeps_up(rig, monkeypatch):
    monkeypatch.setattr("streamsep._service.worker.LATE_S", 0.09)  # exceeded only by an update and its rest together
    monkeypatch.setattr("streamsep._service.worker.SLOWED_FOR_S", 1.0)
    rig.engine.on_analyse = lambda: time.sleep(0.05)
    rig.play_until(lambda: rig.service.status()["updates_slowed"])
    assert any("less often" in warning for warning in rig.service.status()["warnings"])
    rig.engine.on_analyse = lambda: None
    rig.play_until(lambda: not rig.service.status()["updates_slowed"])


def test_input_with_time_to_spare_waits_for_every_update(rig):
    rig.engine.on_analyse = lambda: time.sleep(0.01)
    for _ in range(40):
        rig.source.put(2000, spare_s=LIMIT_S)
    rig.finish()
    assert rig.engine.bites == [4000] * 20
    assert not rig.tap.status["updates_slowed"]


def test_a_worker_that_throws_is_restarted_with_an_event_and_no_audio_is_lost(rig):
    rig.engine.on_analyse = lambda: 1 / (len(rig.engine.bites) - 1)
    rig.play_until(lambda: len(rig.engine.bites) >= 3)
    rig.finish()
    assert [event["type"] for event in rig.tap.events] == ["worker_restarted", "end"]
    assert rig.tap.events[0]["detail"].startswith("ZeroDivisionError")
    assert (rig.engine.n_restarts, rig.tap.status["worker_restarts"], rig.tap.status["lost_samples"]) == (1, 1, 0)
    assert rig.tap.status["sample"] == rig.source.end


def test_an_analysis_that_keeps_restarting_makes_the_room_unwell(rig, monkeypatch):
    monkeypatch.setattr(worker_module, "FIRST_RETRY_S", 0.001)
    rig.engine.on_analyse = lambda: 1 / (len(rig.engine.bites) > 3)
    rig.play_until(lambda: len(rig.engine.bites) > 4)
    assert "analysis_restarting" in rig.service.status()["warning_codes"]


def test_a_worker_that_keeps_throwing_is_in_the_status_and_does_not_hold_up_fast_input(rig):
    rig.engine.on_analyse = lambda: 1 / 0
    for _ in range(100):
        rig.source.put(4000, spare_s=LIMIT_S)
    rig.finish()
    assert rig.tap.status["worker_restarts"] < 10
    assert any("ZeroDivisionError" in warning for warning in rig.tap.status["warnings"])


def test_an_analysis_that_keeps_failing_ends_the_service_though_some_updates_work(rig, monkeypatch):
    monkeypatch.setattr(worker_module, "FIRST_RETRY_S", 0.001)
    rig.engine.on_analyse = lambda: 1 / (len(rig.engine.bites) % 2)
    deadline_s = time.monotonic() + LIMIT_S
    with pytest.raises(AnalysisError, match="ZeroDivisionError"):
        while not rig.service.wait(0.01) and time.monotonic() < deadline_s:
            rig.source.put(4000, spare_s=LIMIT_S)
    assert "keeps failing" in list(rig.tap)[-1].header["detail"]


def test_a_dead_audio_path_ends_the_service_with_its_error(rig):
    rig.engine.on_filter = lambda: 1 / 0
    rig.source.put()
    assert "ZeroDivisionError" in rig.next("event", "end").header["detail"]
    with pytest.raises(ZeroDivisionError):
        rig.service.wait(LIMIT_S)


def test_a_stuck_audio_path_ends_the_service_too(rig, monkeypatch):
    monkeypatch.setattr(service_module, "STUCK_AFTER_TICKS", 2)
    rig.engine.on_filter = threading.Event().wait
    rig.source.put()
    with pytest.raises(RuntimeError, match="stuck"):
        rig.service.wait(LIMIT_S)


def test_the_interpreter_is_tuned_only_while_it_runs(rig):
    assert sys.getswitchinterval() < 0.001
    assert gc.get_freeze_count()
    assert {pool["num_threads"] for pool in threadpool_info()} <= {1}
    rig.finish()
    rig.service.wait(LIMIT_S)
    assert sys.getswitchinterval() == pytest.approx(0.005)
    assert not gc.get_freeze_count()


class TestNaming:
    """The namer is a stand-in too. tests/cli/test_serve.py has the real one."""

    @pytest.fixture
    def known(self):
        known = SimpleNamespace(warnings=(), add=lambda stretch: [], finish=list)
        known.namer = lambda rate: known
        return known

    def test_a_name_comes_and_goes_in_events_and_status_and_none_follows_a_departure(self, rig, known):
        rig.engine.events = (Event("speaker_joined", 0, 7),)
        for name in ("Ada", None):
            known.add = lambda _, name=name: [Event("speaker_named", 0, each, name=name) for each in (6, 7)]
            rig.source.put()
            event = rig.next("event", "speaker_named").header
            assert (event["speaker"], event["name"]) == (7, name)
            assert rig.next("status").header["speakers"][0]["name"] == name
        known.finish = lambda: [Event("speaker_named", 0, 7, name="Bo")]
        rig.finish()
        assert [event.get("name") for event in rig.tap.events[-2:]] == ["Bo", None]

    def test_audio_goes_on_while_the_namer_is_stuck_and_what_waits_for_it_is_bounded(self, rig, known):
        is_stuck, may_go, n_heard = threading.Event(), threading.Event(), []

        def add(stretch):
            is_stuck.set()
            may_go.wait()
            n_heard.append(len(stretch.rest))
            return []

        known.add = add
        rig.source.put()
        assert is_stuck.wait(LIMIT_S)
        for _ in range(60):
            rig.source.put(RATE)
        while rig.next("audio").end < rig.source.end:
            pass
        may_go.set()
        rig.finish()
        assert sum(n_heard) == N_BLOCK + MAX_WAITING_S * RATE

    def test_a_namer_that_throws_costs_only_the_names(self, rig, known):
        known.add = lambda _: 1 / 0
        rig.play_until(lambda: "naming_failed" in rig.service.status()["warning_codes"])
        rig.source.put()
        rig.finish()
        assert (rig.tap.status["well"], rig.tap.status["sample"]) == (True, rig.source.end)


def test_ctrl_c_while_the_threads_start_ends_them_before_the_caller_closes_anything(engine, monkeypatch):
    source, start = Script(), threading.Thread.start
    service = Service(source, Settings(), Binding("tcp://127.0.0.1:*"))

    def interrupted(thread):
        start(thread)
        if thread.name == "supervisor":
            raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with pytest.raises(KeyboardInterrupt), service:
        pass
    assert service.wait(0)
    assert source.is_closed
    source.blocks.put(None)
