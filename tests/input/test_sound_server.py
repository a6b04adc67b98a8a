"""Capture through real PulseAudio and PipeWire, with the settings that users have."""

import os
import subprocess

import numpy as np
import pytest
import soundfile as sf

from streamsep._input.sound_server import own_channels
from tests.input.capture import capture
from tests.input.pipewire import behind_pipewire
from tests.wire.microphone import virtual_mic

RATE = 16_000
POSITIONS = ["front-left", "front-right", "rear-left", "rear-right", "front-center", "lfe", "side-left", "side-right"]
STEP_HZ = 400
LEAST_PERIODS = 10  # of the 240 or more in a capture; a fault in the wiring shows in every one


def sound(n_channels, silent=()):
    """Each channel is a tone of its own, which tells it apart even after a server has resampled it."""
    audio = 0.1 * np.sin(2 * np.pi * STEP_HZ * np.outer(np.arange(RATE) / RATE, 1 + np.arange(n_channels)))
    audio[:, list(silent)] = 0
    return audio


def assert_just(captured, microphones, silent=(), rate=RATE):
    """None is missing, made up, mixed, scaled or swapped.

    A server that is held up leaves holes and jumps, so only periods that repeat the one before are judged.
    """
    assert not isinstance(captured, str), captured
    n_period = rate // STEP_HZ
    periods = captured[: len(captured) // n_period * n_period].reshape(-1, n_period, captured.shape[1])
    changes, peaks = (np.abs(each).max(axis=(1, 2)) for each in (np.diff(periods, axis=0), periods[1:]))
    steady = periods[1:][changes < 0.01 * peaks]
    assert len(steady) >= LEAST_PERIODS, "hardly any sound came through whole"
    gains = np.abs(np.fft.rfft(steady, axis=1))[:, 1:17] / (0.05 * n_period)
    wanted = np.diag([channel not in silent for channel in range(16)])[:, microphones]
    np.testing.assert_allclose(np.median(gains, axis=0), wanted, atol=0.02)


@pytest.mark.parametrize(
    "wiring",
    [[[1, 0], [0, 0]], [[1, 0.05], [0, 1]], [[1, 0], [0, 0.95]], [[0, 1], [1, 0]], [[0, 0], [0, 0]]],
    ids=["missing", "mixed", "scaled", "swapped", "silent"],
)
def test_holes_in_most_periods_are_forgiven_and_hide_no_wrong_wiring(wiring):
    holed = sound(2) * np.repeat(np.random.default_rng(0).random(RATE // 25) < 0.6, 25)[:, None]
    assert_just(holed, range(2))
    with pytest.raises(AssertionError):
        assert_just(holed @ wiring, range(2))


@pytest.mark.parametrize(
    ("n_channels", "silent", "flags", "microphones"),
    [
        *[(n_channels, [], [], range(n_channels)) for n_channels in (2, 3, 4, 6, 8, 16)],
        (7, [1], [], range(7)),
        (4, [3], [], range(3)),
        (8, [7], [], range(7)),
        (8, [7], ["--array", "uma8"], range(7)),
        (8, [6, 7], ["--array", "respeaker6"], range(6)),
        (6, [5], ["--array", "respeaker4"], range(1, 5)),
        (6, [4, 5], ["--loopback", "4,5"], range(6)),
        (4, [], ["--array", "respeaker4"], range(4)),
    ],
    ids=str,
)
def test_pulseaudio_gives_just_the_microphones(tmp_path, n_channels, silent, flags, microphones):
    audio = sound(n_channels, silent)
    sf.write(tmp_path / "mic.wav", audio, RATE, "FLOAT")
    with virtual_mic(tmp_path / "mic.wav") as mic:
        assert_just(capture(mic.env, *flags), microphones, silent, 48_000 if "uma8" in flags else RATE)


def test_the_rounded_averages_of_a_quiet_16_bit_array_are_not_microphones(tmp_path):
    audio = np.round(np.random.default_rng(0).normal(0, 1.5, (RATE, 4))) / 2**15
    sf.write(tmp_path / "mic.wav", audio, RATE, "FLOAT")
    with virtual_mic(tmp_path / "mic.wav") as mic:
        layout = ["format=s16le", f"rate={RATE}", "channels=4", f"channel_map={','.join(POSITIONS[:4])}"]
        for command in (
            ["load-module", "module-null-sink", "sink_name=card", *layout, "norewinds=1"],
            ["move-sink-input", "0", "card"],
        ):
            subprocess.run(["pactl", *command], env=os.environ | mic.env, check=True, capture_output=True)
        settings = mic.dir / "asound.conf"
        settings.write_text(settings.read_text().replace("vmic.monitor", "card.monitor"))
        assert capture(mic.env).shape[1] == 4


def test_a_stereo_input_is_not_passed_off_as_the_array_that_was_asked_for(tmp_path):
    sf.write(tmp_path / "mic.wav", sound(2), RATE, "FLOAT")
    with virtual_mic(tmp_path / "mic.wav") as mic:
        assert "has 4 microphones but the input has 2 channels" in capture(mic.env, "--array", "respeaker4")


@pytest.mark.parametrize("plugin", ["pulse", "pipewire"])
@pytest.mark.parametrize(("n_channels", "has_positions"), [(2, True), (4, False), (6, True), (8, False)])
def test_pipewire_gives_just_the_microphones(plugin, n_channels, has_positions):
    audio = sound(n_channels)
    positions = POSITIONS[:n_channels] if has_positions else [f"aux{each}" for each in range(n_channels)]
    with behind_pipewire(audio, RATE, ",".join(positions), plugin) as environment:
        assert_just(capture(environment), range(n_channels))


def test_sixteen_channels_that_pipewires_pulse_server_would_shuffle_are_refused():
    with behind_pipewire(sound(16), RATE, ",".join(f"aux{each}" for each in range(16)), "pulse") as environment:
        assert "--device pipewire" in capture(environment, "--array", "uma16")


def test_microphones_that_hear_nearly_the_same_are_each_their_own():
    rng = np.random.default_rng(0)
    hum = 0.5 * np.sin(np.arange(3200) / 50)[:, None]
    assert own_channels(hum + 1e-4 * rng.standard_normal((3200, 8))) == list(range(8))
