"""The shipped unit and the manual's walk-through, with a datagram socket in systemd's place."""

import os
import re
import shutil
import socket
import subprocess
import sys
import uuid
from string import Template

import numpy as np
import pytest

from bench.tools.harness import Feed, write_all
from streamsep._service.systemd import Manager
from streamsep._warnings import coded
from tests.support import ROOT, STREAMSEP, need
from tests.wire.rooms import PATIENCE_S, RATE, free_endpoint, running

UNIT = (ROOT / "systemd" / "streamsep@.service").read_text()
MANUAL = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")
PROGRAM = "/opt/streamsep/bin/streamsep"
WITH_AN_ARRAY = (
    "import sys; from tests.input.fake_sounddevice import FakeSounddevice\n"
    "sys.modules['sounddevice'] = FakeSounddevice(('ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:1,0)', 6))\n"
    "from streamsep._cli.main import main; main()"
)


class Notifications:
    def __init__(self, listener, address):
        self.address, self._listener = address, listener

    def next(self):
        return dict(line.split("=", 1) for line in self._listener.recv(4096).decode().splitlines())

    def until(self, words):
        """All up to the first whose status starts so."""
        seen = [self.next()]
        while not seen[-1]["STATUS"].startswith(words):
            seen.append(self.next())
            assert len(seen) < PATIENCE_S, seen[-1]
        return seen


@pytest.fixture
def notifications(request, tmp_path):
    need(sys.platform == "linux", "needs Linux")
    address = getattr(request, "param", str(tmp_path / "notify"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(re.sub("^@", "\0", address))
        listener.settimeout(5 * PATIENCE_S)
        yield Notifications(listener, address)


def setting(name):
    return re.search(rf"^{name}=(.*)", UNIT, re.MULTILINE)[1].replace("%i", "kitchen")


def status_of(endpoint):
    run = subprocess.run([*STREAMSEP, "status", endpoint, "--timeout-s", "60"], capture_output=True, text=True)
    return run.returncode, run.stdout


def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    need(shutil.which("systemd-analyze"), "needs systemd-analyze")
    (tmp_path / "streamsep@.service").write_text(UNIT.replace(PROGRAM, sys.executable))
    run = subprocess.run(["systemd-analyze", "verify", tmp_path / "streamsep@kitchen.service"], capture_output=True)
    assert run.returncode == 0
    assert b"streamsep" not in run.stdout + run.stderr  # an unknown key is only a warning


@pytest.mark.parametrize("command", ["serve", "send"])
def test_the_manuals_room_becomes_ready_answers_and_stops_cleanly(notifications, command):
    room_file = re.search(rf"echo (\S+) \| sudo tee {setting('EnvironmentFile')}", MANUAL)[1]
    variables = dict(each.split("=") for each in [*setting("Environment").split(), room_file]) | {"COMMAND": command}
    del variables["NUMBA_CACHE_DIR"]  # an empty one would cost a minute
    program, *arguments = Template(setting("ExecStart")).substitute(variables).split()
    assert (program, setting("Type")) == (PROGRAM, "notify")
    endpoint = free_endpoint()
    environment = os.environ | variables | {"STREAMSEP_BIND": endpoint, "NOTIFY_SOCKET": notifications.address}
    with running(*arguments, program=[sys.executable, "-c", WITH_AN_ARRAY], env=environment, cwd=ROOT) as process:
        *loading, ready = notifications.until("well")
        assert all(each.keys() == {"STATUS", "EXTEND_TIMEOUT_USEC"} for each in loading)
        assert ready == {"READY": "1", "STATUS": "well", "WATCHDOG": "1"}
        assert notifications.next()["WATCHDOG"] == "1"
        assert status_of(endpoint)[1].startswith("room kitchen is ")
        process.terminate()
        assert process.wait(PATIENCE_S) == 0


def test_a_deaf_service_says_so_to_systemd_and_to_status_and_is_not_restarted_for_it(notifications):
    endpoint, noise = free_endpoint(), 0.01 * np.random.default_rng(0).standard_normal((2 * RATE, 2))
    flags = ["serve", "--stdin", f"f32le:{RATE}:2", "--bind", endpoint]
    environment = os.environ | {"NOTIFY_SOCKET": notifications.address}
    with running(*flags, env=environment, stdin=subprocess.PIPE, bufsize=0) as process:
        for audio, words, code in [
            (np.zeros((10 * RATE, 2)), "unwell: the microphones have given only digital", "digital_silence"),
            (noise * [1, 0], "unwell: fewer than 2 microphones", "too_few_microphones"),
        ]:
            write_all(process.stdin, audio)  # at once, and then again in real time
            with Feed(process.stdin, audio, RATE):
                assert notifications.until(words)[-1]["WATCHDOG"] == "1"
                exit_status, text = status_of(endpoint)
            assert (exit_status, f"[{code}]" in text) == (1, True), text


@pytest.mark.parametrize("notifications", [f"@streamsep-{uuid.uuid4().hex}"], indirect=True, ids=["abstract"])
def test_a_hung_analysis_starves_the_watchdog_and_a_cause_cannot_forge_a_line(notifications, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", notifications.address)
    Manager().report([coded("clipping", "it clips"), coded("analysis_stuck", "it hangs\nWATCHDOG=1")])
    assert notifications.next() == {"READY": "1", "STATUS": "unwell: it hangs WATCHDOG=1"}


def test_a_manager_that_is_gone_or_not_reading_holds_nothing_up(notifications, monkeypatch):
    for address in (notifications.address, notifications.address + "-gone"):
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        for _ in range(2000):
            Manager().report([])
    assert notifications.next()["STATUS"] == "well"
