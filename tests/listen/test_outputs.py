"""Playing on a chosen device."""

import os
import re
import sysconfig
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile as sf

from streamsep import StreamsepError
from streamsep._listen import player
from streamsep._listen.outputs import choose_output
from tests.support import ROOT
from tests.wire.microphone import say_until_heard, virtual_mic
from tests.wire.rooms import PATIENCE_S, RATE, Room, free_endpoint, refusal, running, signal_of, wait_until


class WindowsSounddevice:
    """Stands in where a sound server cannot: a device under several host APIs, and one that takes 48 kHz only."""

    class PortAudioError(Exception):
        pass

    DEVICES = (
        ("CABLE Output (VB-Audio Virtual ", 0, 0),
        ("Speakers (7.1 Audio)", 0, 8),
        ("CABLE Input (VB-Audio Virtual C", 0, 2),
        ("CABLE Input (VB-Audio Virtual Cable)", 1, 2),
    )

    def __init__(self, rates=(48_000,)):
        self.default, self.rates = SimpleNamespace(device={"output": 1}), rates

    def query_hostapis(self):
        return [{"name": "MME"}, {"name": "Windows WASAPI"}]

    def query_devices(self):
        return [
            {"name": name, "hostapi": host_api, "max_output_channels": n_channels, "default_samplerate": 48_000.0}
            for name, host_api, n_channels in self.DEVICES
        ]

    def OutputStream(self, *, samplerate, callback, **_):
        if samplerate not in self.rates:
            raise self.PortAudioError("Invalid sample rate")
        self.callback = callback
        return SimpleNamespace(start=lambda: None)


@pytest.mark.parametrize(("query", "index"), [(None, 1), ("3", 3), ("cable", 2), ("Cable wasapi", 3), ("speakers", 1)])
def test_an_output_is_found_by_its_number_or_by_words(query, index):
    assert choose_output(WindowsSounddevice(), query).index == index


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("audio", "give more of the name"),
        *((query, "choose from 1 'Speakers") for query in ("CABLE Output", "0", "7", "")),
    ],
)
def test_a_name_that_fits_no_output_or_several_is_refused(query, words):
    with pytest.raises(StreamsepError, match=words):
        choose_output(WindowsSounddevice(), query)


def test_a_device_that_refuses_the_rate_gets_the_same_sound_at_its_own(monkeypatch):
    sounddevice = WindowsSounddevice()
    monkeypatch.setattr(player, "load_sounddevice", lambda: sounddevice)
    playing, out = player.Player("cable"), np.zeros((4800, 2), np.float32)
    for start in range(0, 2400, 80):
        playing.write(start, 0.5 * np.sin(np.arange(start, start + 80, dtype=np.float32) * 0.3), RATE)
    sounddevice.callback(out)
    np.testing.assert_allclose(out[200:, 1], 0.5 * np.sin(np.arange(200, 4800) * 0.1), atol=2e-3)


def test_a_device_that_refuses_every_rate_is_named(monkeypatch):
    monkeypatch.setattr(player, "load_sounddevice", lambda: WindowsSounddevice(rates=()))
    with pytest.raises(StreamsepError, match=r"cannot play on 'Speakers.*--output-device"):
        player.Player().write(0, signal_of(1, 0, 64), RATE)


def test_the_manual_s_recipe_makes_a_speaker_a_microphone(tmp_path):
    manual = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    recipe = re.search(r"### A voice as a microphone.*?```sh\n(.*?)\n```", manual, re.DOTALL)[1]
    sf.write(tmp_path / "silence.wav", np.zeros((RATE, 2)), RATE)
    with virtual_mic(tmp_path / "silence.wav") as card, Room() as room, (tmp_path / "heard").open("wb") as file:
        with (card.dir / "asound.conf").open("a") as config:  # the default leads elsewhere, as a loudspeaker would
            config.write('pcm.pulse { type pulse }\npcm.default { type pulse; device "vmic" }\n')
        env = os.environ | card.env | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
        assert "'pulse'" in refusal("listen", free_endpoint(), "--play", "--output-device", "nowhere", env=env)
        capture = ["parec", "-d", "streamsep-voice", "--format=float32le", f"--rate={RATE}", "--channels=2"]
        with running(f"{recipe} {room.endpoint}", program=["sh", "-ec"], env=env, start_new_session=True) as script:
            wait_until(lambda: "listening to" in script.log() or script.poll() is not None)
            with running("--latency-msec=50", program=capture, stdout=file, env=env):
                heard = say_until_heard(room, script, tmp_path / "heard")
            room.end()
            assert script.wait(PATIENCE_S) == 0
    spectra = np.abs(np.fft.rfft([heard, signal_of(1, 0, len(heard))]))
    assert np.argmax(spectra[0]) / len(heard) == pytest.approx(np.argmax(spectra[1]) / len(heard), abs=0.002)
    assert np.abs(heard).max() == pytest.approx(0.1, abs=0.02)
