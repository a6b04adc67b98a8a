"""``serve`` and ``devices`` on real PortAudio, with a sound server that is killed, frozen and restarted."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile as sf

from bench.simulation import scenes
from bench.tools.harness import SERVE, Server, Tap
from tests.support import SHARED, STREAMSEP, need
from tests.wire.microphone import virtual_mic

RATE = 16_000
LIMIT_S = 90


@contextmanager
def plugged_in(folder, audio):
    sf.write(folder / "mic.wav", audio, RATE, "FLOAT")
    with virtual_mic(folder / "mic.wav") as mic:
        yield mic


def noise(n_channels):
    return 0.03 * np.random.default_rng(0).standard_normal((RATE, n_channels))


def until(tap, condition):
    deadline_s = time.monotonic() + LIMIT_S
    for message in tap:
        if condition(message):
            return message.header
        assert time.monotonic() < deadline_s, tap.status
    pytest.fail("the service ended")


def event(kind):
    return lambda message: message.header.get("type") == kind


def talking_streams(tap, duration_s):
    """The speakers who are heard talking within the next stretch, once two of them have been."""
    heard, end = set(), np.inf

    def listen(message):
        nonlocal end
        if message.kind == "audio" and message.stream != "rest" and message.header["active"] and message.audio.any():
            heard.add(message.stream)
        if len(heard) >= 2:
            end = min(end, message.end + duration_s * RATE)
        return message.end >= end

    until(tap, listen)
    return heard


def test_two_talkers_give_two_streams_and_keep_their_ids_when_the_array_is_replugged(tmp_path):
    need(SHARED.is_dir(), "needs the shared speech")
    with (
        plugged_in(tmp_path, scenes.make("paper-2-360", 0).mixture) as mic,
        Server([*SERVE, "--device", "vmic"], mic.env) as server,
        Tap(server.endpoint) as tap,
    ):
        assert talking_streams(tap, 5) == {"1", "2"}
        mic.kill()
        until(tap, event("device_lost"))
        mic.start()
        until(tap, event("device_back"))
        assert talking_streams(tap, 3) == {"1", "2"}


def test_it_outlives_a_killed_and_a_frozen_device_and_stops_while_closing_hangs(tmp_path):
    with (
        plugged_in(tmp_path, noise(4)) as mic,
        Server([*SERVE, "--device", "vmic"], mic.env) as server,
        Tap(server.endpoint) as tap,
    ):
        first = until(tap, lambda message: message.end > RATE and message.stream == "rest")

        def freeze():
            mic.procs[0].send_signal(signal.SIGSTOP)

        def thaw():
            time.sleep(1.5)  # until closing has hung and been given up
            mic.procs[0].send_signal(signal.SIGCONT)

        for break_it, mend_it in [(mic.kill, mic.start), (freeze, thaw)]:
            break_it()
            until(tap, event("device_lost"))
            mend_it()
            back = until(tap, event("device_back"))
            assert tap.events[-2]["type"] == "gap"
            assert tap.events[-2]["n_samples"] > RATE
            later = until(tap, lambda each, back=back: each.stream == "rest" and each.end > back["sample"] + RATE)
            elapsed_s = (later["captured_ns"] - first["captured_ns"]) / 1e9
            assert (later["sample"] - first["sample"]) / RATE == pytest.approx(elapsed_s, abs=0.5)

        freeze()
        until(tap, event("device_lost"))
        server.process.send_signal(signal.SIGINT)
        until(tap, event("end"))
        assert server.process.wait(20) == 0
    assert "Traceback" not in server.text


def test_devices_lists_the_input_and_its_meter_shows_bad_wiring(tmp_path):
    audio = noise(6)
    audio[:, 1], audio[:, 3], audio[:, 4] = 0, audio[:, 2], np.clip(100 * audio[:, 4], -1, 1)

    def devices(*flags):
        return subprocess.check_output([*STREAMSEP, "devices", *flags], env=os.environ | mic.env, text=True, timeout=60)

    with plugged_in(tmp_path, audio) as mic:
        assert "vmic" in devices().splitlines()[1]
        lines = devices("--meter", "vmic").splitlines()[1:]
    notes = [line.split("  ")[-1].strip() for line in lines]
    assert notes == ["", "no signal", "", "a copy of channel 2", "clipping", ""]


@pytest.mark.parametrize(
    ("n_channels", "flags", "channels"), [(7, [], range(7)), (6, ["--array", "respeaker4"], range(1, 5))]
)
def test_a_sound_servers_real_channels_are_found_among_the_32_that_it_claims(tmp_path, n_channels, flags, channels):
    audio = noise(n_channels)
    if flags:
        audio[:, 5] = 0  # playback
    with (
        plugged_in(tmp_path, audio) as mic,
        Server([*SERVE, "--device", "vmic", *flags], mic.env) as server,
        Tap(server.endpoint) as tap,
    ):
        status = until(tap, lambda message: message.kind == "status" and message.end > RATE / 2)
    assert status["channels"] == [{"channel": channel, "fault": None} for channel in channels]


def test_an_array_whose_name_fits_several_shapes_is_served_without_directions_and_says_why(tmp_path):
    with plugged_in(tmp_path, noise(6)) as mic:
        settings = mic.dir / "asound.conf"
        settings.write_text(settings.read_text().replace("pcm.vmic", "pcm.reSpeaker_Flex_XVF3800_L16K6Ch"))
        listing = subprocess.check_output([*STREAMSEP, "devices"], env=os.environ | mic.env, text=True, timeout=60)
        with Server([*SERVE, "--device", "flex"], mic.env) as server, Tap(server.endpoint) as tap:
            assert [each["channel"] for each in tap.status["channels"]] == [2, 3, 4, 5]
            assert tap.status["warnings"][0].startswith("no directions: this name fits")
            assert tap.status["warnings"][0] in listing
