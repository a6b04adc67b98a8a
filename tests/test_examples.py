"""Every file in examples/, run as its first lines say."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import time

import numpy as np
import pytest
import soundfile as sf

from streamsep import Separated, Subscriber
from streamsep._demo.scene import voice
from tests.support import ROOT, need
from tests.wire.microphone import virtual_mic
from tests.wire.rooms import PATIENCE_S, RATE, Room, free_endpoint, read_until, running, signal_of, wait_until

EXAMPLES = ROOT / "examples"
CAPTURED = {"stdout": subprocess.PIPE, "text": True}


def script(name, *arguments, tool, env=None):
    need(shutil.which("sh") and shutil.which(tool), f"needs sh and {tool}")
    path = {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    env = os.environ | path | (env or {})
    return running(EXAMPLES / name, *arguments, program=["sh"], env=env, start_new_session=True)


@pytest.fixture
def tones(tmp_path):
    """Four microphones that hear one tone, whose pitch a wrong format or channel count would change."""
    path = tmp_path / "four tones.flac"
    audio = np.stack([signal_of(None, 7 * mic, 30 * RATE) for mic in range(4)], axis=1)
    sf.write(path, audio + 0.001 * np.random.default_rng(0).standard_normal(audio.shape), RATE)
    return path


def assert_the_tone_is_served(endpoint):
    with Subscriber(endpoint, max_delay_s=None) as subscriber:
        first = read_until(subscriber, lambda m: m.kind == "audio" and m.audio.any())[-1].header["sample"]
        messages = read_until(subscriber, lambda m: m.kind == "audio" and m.header["sample"] > first + RATE // 2)
    heard = np.concatenate([m.audio for m in messages if m.kind == "audio" and m.speaker is None])
    spectrum = np.abs(np.fft.rfft(heard * np.hanning(len(heard)))) ** 2
    radians_per_sample = 2 * np.pi * np.arange(len(spectrum)) / len(heard)
    assert spectrum[np.abs(radians_per_sample - 0.05) < 0.03].sum() > 0.9 * spectrum.sum()


def test_plain_pyzmq_prints_who_talks():
    with (
        Room() as room,
        running(EXAMPLES / "subscriber.py", room.endpoint, program=[sys.executable], **CAPTURED) as example,
    ):
        wait_until(lambda: room.say(active=[2]) or room.publisher._streams[2].wanted)
        room.say(active=[2])
        assert example.stdout.readline() == "audio/lab/2/ peak 0.100\n"


def test_node_counts_every_sample(tmp_path):
    need(npm := shutil.which("npm"), "needs Node and npm")
    shutil.copytree(EXAMPLES / "node", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("node_modules"))
    install = [npm, "install", "--no-audit", "--no-fund", "--prefer-offline", "--ignore-scripts", "--fetch-retries=0"]
    need(subprocess.run(install, cwd=tmp_path, timeout=300).returncode == 0, "npm could not install zeromq")
    with Room() as room, running(tmp_path / "subscriber.mjs", room.endpoint, program=["node"], **CAPTURED) as example:
        room.await_subscriber()
        room.say(200)
        room.sample += 30
        room.say(100)
        room.end()
        lines = example.communicate(timeout=PATIENCE_S)[0].splitlines()
    assert lines[-3:] == [f"{stream}: 300 samples, 30 lost, peak 0.100" for stream in (1, 2, "rest")]


def test_ffmpeg_feeds_the_service(tones):
    endpoint = free_endpoint()
    with script("from-ffmpeg.sh", tones, "--bind", endpoint, tool="ffmpeg"):
        assert_the_tone_is_served(endpoint)


def test_arecord_feeds_the_service(tones):
    endpoint = free_endpoint()
    with (
        virtual_mic(tones) as card,
        script("from-arecord.sh", "vmic", 4, "--bind", endpoint, tool="arecord", env=card.env),
    ):
        assert_the_tone_is_served(endpoint)


def test_a_recorder_that_fails_makes_the_script_fail():
    with script("from-arecord.sh", "no-such-card", 4, "--bind", free_endpoint(), tool="arecord") as example:
        assert example.wait(5 * PATIENCE_S) == 1


def test_sox_saves_one_speaker(tmp_path):
    with Room() as room, script("to-sox.sh", 2, tmp_path / "two.flac", room.endpoint, tool="sox") as example:
        room.await_subscriber()
        room.say(RATE, age_s=-PATIENCE_S)
        room.end()
        assert example.wait(PATIENCE_S) == 0
    audio, rate = sf.read(tmp_path / "two.flac")
    assert (len(audio), rate) == (RATE, RATE)
    assert np.corrcoef(audio, signal_of(2, 0, RATE))[0, 1] > 0.95


def test_captions_give_each_speaker_their_own_words():
    n_samples = 3 * RATE
    with (
        Room() as room,
        running(EXAMPLES / "captions.py", room.endpoint, program=[sys.executable], **CAPTURED) as example,
    ):
        room.await_subscriber()
        for start in range(0, n_samples, 1600):
            speakers = {speaker: voice(speaker - 1)[start : start + 1600] for speaker in (1, 2)}
            stretch = Separated(start, speakers, np.zeros(1600, np.float32), frozenset(speakers))
            room.publisher.publish(stretch, time.time_ns())
        room.end()
        captions = dict(re.findall(r"speaker (\d): (.*)", example.communicate(timeout=2 * PATIENCE_S)[0]))
    assert "first" in captions["1"] and "second" not in captions["1"]
    assert "second" in captions["2"] and "first" not in captions["2"]
