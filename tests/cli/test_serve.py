"""The real command in a process of its own, heard by a plain pyzmq subscriber."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import soundfile as sf

from bench.simulation import scenes
from bench.tools import scoring
from bench.tools.harness import SERVE, Server, Tap, assemble, count_holes, stdin_flags, write_all
from streamsep import Voices
from streamsep._cli.main import main
from streamsep._demo.scene import scene_of, voice
from tests.input.fake_sounddevice import FakeSounddevice
from tests.support import SHARED, need

RATE = 16_000
LIMIT_S = 60
NOISE = (0.01 * np.random.default_rng(0).standard_normal((RATE, 4))).astype(np.float32)


@pytest.fixture
def wav(tmp_path):
    sf.write(tmp_path / "in.wav", NOISE, RATE, "FLOAT")
    return str(tmp_path / "in.wav")


def pour(server, audio):
    """As fast as it is taken."""
    threading.Thread(
        target=lambda: (write_all(server.process.stdin, audio), server.process.stdin.close()), daemon=True
    ).start()


def test_a_file_is_served_to_its_end(wav):
    run = subprocess.run([*SERVE, "--file", wav, "--bind", "tcp://127.0.0.1:*"], capture_output=True, timeout=300)
    assert (run.returncode, run.stdout) == (0, b"")
    assert run.stderr.endswith(b"the stream ended\n")
    assert b"\x1b" not in run.stderr


def test_the_streams_of_chosen_channels_add_up_to_the_first_of_them():
    with Server([*SERVE, *stdin_flags(NOISE, RATE), "--channels", "2,1,3"]) as server, Tap(server.endpoint) as tap:
        pour(server, NOISE[:9999])
        messages = list(tap)
        assert server.process.wait(LIMIT_S) == 0
    np.testing.assert_allclose(sum(assemble(messages, 9999).values()), NOISE[:9999, 2], atol=1e-5)
    assert (tap.events[-1]["sample"], tap.status["reference"]) == (9999, 2)


def test_a_scene_fed_faster_than_real_time_loses_nothing_and_is_separated():
    need(SHARED.is_dir(), "needs the shared speech")
    scene = scenes.make("party-line8", 0, 20)
    with Server([*SERVE, *stdin_flags(scene.mixture, RATE)]) as server, Tap(server.endpoint) as tap:
        pour(server, scene.mixture)
        messages = list(tap)
    streams = assemble(messages, len(scene.mixture))
    assert (count_holes(messages), tap.status["lost_samples"], tap.status["sample"]) == (0, 0, len(scene.mixture))
    del streams["rest"]
    assert scoring.judge(scene, list(streams.values()), scoring.WARM_UP_S)["si_sdr"] >= 4


def test_an_enrolled_voice_is_named_in_an_event_the_status_and_the_log_and_a_stranger_is_not(tmp_path):
    model, name = SHARED / "data" / "models" / "campplus.onnx", "Bjørn [red]"
    need(model.exists(), "needs the shared voice model")
    Voices(tmp_path, model).enroll(name, voice(1)[7 * RATE :], RATE)
    audio = scene_of([(0, 0.3, 5), (1, 5.5, 11.5)], 12).mixture
    flags = [*stdin_flags(audio, RATE), "--voices", str(tmp_path), "--voice-model", str(model)]
    with Server([*SERVE, *flags]) as server, Tap(server.endpoint) as tap:
        pour(server, audio)
        list(tap)
        assert server.process.wait(LIMIT_S) == 0
    assert [(each["speaker"], each["name"]) for each in tap.events if each["type"] == "speaker_named"] == [(2, name)]
    assert [(each["id"], each["name"]) for each in tap.status["speakers"]] == [(1, None), (2, name)]
    assert f"speaker 2 is {name}" in server.text


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly_while_it_waits_on_a_silent_pipe(stop):
    need(os.name == "posix", "needs signals")
    with Server([*SERVE, *stdin_flags(NOISE, RATE)]) as server, Tap(server.endpoint) as tap:
        write_all(server.process.stdin, NOISE[:1000])
        next(message for message in tap if message.kind == "audio")
        server.process.send_signal(stop)
        assert list(tap)[-1].header["type"] == "end"
        assert server.process.wait(LIMIT_S) == 0
    assert "Traceback" not in server.text


def test_a_frozen_process_announces_a_gap_and_a_looped_file_keeps_its_timeline(wav):
    with Server([*SERVE, "--file", wav, "--loop"]) as server, Tap(server.endpoint) as tap:
        before = next(message for message in tap if message.stream == "rest").header
        server.process.suspend()
        time.sleep(1.6)
        server.process.resume()
        gap = next(message for message in tap if message.header.get("type") == "gap").header
        after = next(message for message in tap if message.stream == "rest").header
    assert gap["n_samples"] > RATE
    assert after["sample"] == gap["sample"] + gap["n_samples"]
    elapsed_s = (after["captured_ns"] - before["captured_ns"]) / 1e9
    assert (after["sample"] - before["sample"]) / RATE == pytest.approx(elapsed_s, abs=0.1)


def test_a_dead_audio_path_exits_non_zero():
    broken = "from streamsep._live.pipeline import Pipeline as P; P.filter = lambda *_: 1 / 0\n"
    command = [sys.executable, "-c", broken + "from streamsep._cli.main import main; main()", "serve"]
    run = subprocess.run(
        [*command, *stdin_flags(NOISE, RATE), "--bind", "tcp://127.0.0.1:*"],
        input=NOISE.tobytes(),
        capture_output=True,
        timeout=300,
    )
    assert run.returncode == 1
    assert b"ZeroDivisionError" in run.stderr


def mistake(capfd, *arguments):
    with pytest.raises(SystemExit) as caught:
        main(["serve", *arguments])
    error = capfd.readouterr().err.splitlines()[-1]
    assert caught.value.code == 2
    return error


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "exactly one source"),
        ("--file a.wav --stdin f32le:16000:2", "exactly one source"),
        ("--stdin f32le:16000:2 --loop", "--loop"),
        ("--stdin f32le:16000:2 --rate 48000", "--rate"),
        ("--stdin f32le:16000", "FORMAT:RATE:CHANNELS"),
        ("--stdin u8:16000:2", "s16le"),
        ("--stdin f32le:16000:1", "mono"),
        ("--stdin f32le:8:16000", "they come last"),
        ("--stdin f32le:0:2", "sample rate"),
        ("--stdin f32le:16000:2 --channels 1-4", "no channel 4"),
        ("--file no-such.wav", "no-such.wav"),
    ],
)
def test_a_mistake_gets_one_line(capfd, arguments, words):
    assert words in mistake(capfd, *arguments.split())


def test_a_port_in_use_is_a_mistake(capfd, wav):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in mistake(capfd, "--file", wav, "--bind", f"tcp://127.0.0.1:{taken.getsockname()[1]}")


def test_without_portaudio_it_says_how_to_install_it(capfd, monkeypatch, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    assert " install " in mistake(capfd, "--device", "anything")


def test_an_xvf3800_with_its_standard_firmware_is_refused(capfd, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", FakeSounddevice(("reSpeaker XVF3800 4-Mic Array", 2)))
    assert "firmware" in mistake(capfd, "--device", "xvf")


def test_a_respeakers_processed_and_playback_channels_are_no_microphones():
    script = (
        "import sys; from tests.input.fake_sounddevice import FakeSounddevice\n"
        "sys.modules['sounddevice'] = FakeSounddevice(('ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:1,0)', 6))\n"
        "from streamsep._cli.main import main; main()"
    )
    with (
        Server([sys.executable, "-c", script, "serve", "--device", "respeaker"]) as server,
        Tap(server.endpoint) as tap,
    ):
        assert [each["channel"] for each in tap.status["channels"]] == [1, 2, 3, 4]
        assert tap.status["loopback"] == [5]
