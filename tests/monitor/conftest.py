import itertools
import shutil
import threading
import time

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from streamsep import Separated
from streamsep._monitor.server import Monitor
from streamsep._wire.outlet import Binding
from streamsep._wire.publisher import Publisher
from tests.support import need


class ToneRoom:
    """A real publisher whose streams are tones, so that a listener can tell which one it hears."""

    def __init__(self, name="lab", binding=None, rate=16_000, speakers=(1, 2)):
        self.hertz = {speaker: 500 * speaker for speaker in speakers} | {"rest": 3000}
        self.events = []
        self.status = {
            "speakers": [{"id": speaker, "azimuth_deg": 40.0 * speaker} for speaker in speakers],
            "rate": rate,
            "delay_ms": 9.3,
            "load": 0.12,
            "lost_samples": 0,
            "channels": [{"channel": 0, "fault": None}, {"channel": 1, "fault": "silent"}],
            "reference": 0,
            "eigenvalues": [1, 0.4, 0.1],
            "simplex": [[-0.9, 0, 1], [0, 0.1, 0], [0.9, 0, 2]],
        }
        self._publisher = Publisher(binding or Binding("tcp://127.0.0.1:*"), name, rate, status=lambda: self.status)
        self.endpoint = self._publisher.endpoint
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(rate,), daemon=True)
        self._thread.start()

    def close(self):
        self._stopping.set()
        self._thread.join()

    def _run(self, rate):
        start_s, n_samples = time.monotonic(), rate // 50
        with self._publisher as publisher:
            for block in itertools.count():
                if self._stopping.wait(max(start_s + block / 50 - time.monotonic(), 0)):
                    return
                times_s = (block * n_samples + np.arange(n_samples)) / rate
                tones = {name: np.float32(0.1 * np.sin(2 * np.pi * hz * times_s)) for name, hz in self.hertz.items()}
                rest = tones.pop("rest")
                publisher.publish(Separated(block * n_samples, tones, rest, frozenset([1])), time.time_ns())
                while self.events:
                    publisher.publish_event(self.events.pop(0))
                if block % 10 == 0:
                    publisher.publish_status()


@pytest.fixture
def start_room():
    rooms = []

    def start(*args, **options):
        rooms.append(ToneRoom(*args, **options))
        return rooms[-1]

    yield start
    for each in rooms:
        each.close()


@pytest.fixture
def room(start_room):
    return start_room()


@pytest.fixture
def monitor(room):
    with Monitor(room.endpoint) as server:
        yield server


@pytest.fixture(scope="module")
def browser():
    """For one module only, because playwright occupies the thread's event loop while it runs."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    need(path, "Chromium is not on PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """A test fails if the page's scripts throw."""
    context, errors = browser.new_context(viewport={"width": 1200, "height": 800}), []
    tab = context.new_page()
    tab.on("pageerror", lambda error: errors.append(error))
    yield tab
    context.close()
    assert not errors
