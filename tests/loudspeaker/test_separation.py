"""Separating beside a loudspeaker, through the public API and the commands."""

import json
from functools import cache

import numpy as np
import pytest
import soundfile as sf
from click.testing import CliRunner
from scipy.signal import fftconvolve, resample_poly

from bench.tools.harness import SERVE, Server, Tap, assemble, stdin_flags, write_all
from streamsep import Separator, Settings, StreamsepError, separate
from streamsep._cli.main import cli
from streamsep._demo.scene import RATE, response, scene_of, voice
from streamsep._engine.api import InMemory
from streamsep._filtering.streams import joined
from streamsep._whole.playback import split_loopback, without_echo
from tests.rooms import level_db, worst_si_sdr

FIRST = Settings(loopback=(0,))


@cache
def room():
    """The loopback and four microphones. The device talks all the time, 10 dB above two people who begin later."""
    scene = scene_of([(0, 3, 6), (1, 6.3, 9), (0, 9, 12), (1, 9, 12)], 12)
    played = voice(3)[: 12 * RATE]
    echo = fftconvolve(np.r_[np.zeros(RATE // 10), played][:, None], response(3), axes=0)[: len(played)]
    heard = scene.mixture + 0.12 * echo / echo.std()
    return scene, np.c_[played, heard[:, ::2]].astype(np.float32)


@pytest.mark.parametrize(("causal", "rate", "least_db"), [(True, RATE, 4), (True, 44_100, 4), (False, 48_000, 10)])
def test_only_the_people_are_speakers_and_the_echo_is_in_the_rest(causal, rate, least_db):
    scene, audio = room()
    audio = resample_poly(audio, rate, RATE)
    result = separate(audio, rate, FIRST, causal=causal)
    assert (list(result.speakers), result.warnings) == ([1, 2], ())
    np.testing.assert_allclose(sum(result.speakers.values()) + result.rest, audio[:, 1], atol=1e-5)
    speakers = {number: resample_poly(stream, RATE, rate) for number, stream in result.speakers.items()}
    assert worst_si_sdr(scene, speakers) > least_db
    assert level_db(speakers[1] + speakers[2], 0, 3) < level_db(audio[:, 1], 0, 3) - 30


def test_the_output_depends_neither_on_the_blocks_nor_on_the_future():
    rate = 22_050
    audio = resample_poly(room()[1][: 5 * RATE], rate, RATE)
    whole, cut = Separator(rate, 5, FIRST), Separator(rate, 5, FIRST)
    assert whole.latency_ms == Separator(rate, 4).latency_ms
    wanted, n_given = whole.process(audio), len(audio) - rate // 3
    edges = np.sort(np.random.default_rng(0).integers(0, n_given, 300))
    given = joined([cut.process(block) for block in np.split(audio[:n_given], edges)])
    assert len(given.rest) >= n_given - whole.latency_ms * rate / 1000 - 1
    assert given.speakers[1].any()
    np.testing.assert_allclose(given.speakers[1], wanted.speakers[1][: len(given.rest)], atol=1e-6)


def test_faults_name_the_callers_channels_and_broken_playback_does_no_harm():
    audio = room()[1][: 2 * RATE].copy()
    audio[:, 3], audio[100:200, 0] = 0, np.nan
    given = Separator(RATE, 5, FIRST).process(audio)
    assert [event.channel for event in given.events if event.type == "channel_fault"] == [3]
    result = separate(audio, RATE, FIRST)
    assert "channel 3: no signal" in result.warnings
    assert np.isfinite(result.rest).all()


def test_positions_are_for_the_microphones_alone():
    Separator(RATE, 3, Settings(loopback=[2], mics_m=[(0, 0, 0), (0.1, 0, 0)]))
    with pytest.raises(StreamsepError, match="no channel 3"):
        Separator(RATE, 3, Settings(loopback=[3]))


def test_a_recording_without_its_echo_reads_the_same_in_any_order():
    heard, played = split_loopback(InMemory(room()[1][: 2 * RATE, ::-1], RATE), 1)
    cancelled = without_echo(heard, played, range(4))
    whole = cancelled.read(0, 2 * RATE).copy()
    for start, stop in [(9000, 9100), (9050, 20_000), (25_000, 2 * RATE), (0, 1)]:
        np.testing.assert_array_equal(cancelled.read(start, stop), whole[start:stop])


def test_separate_takes_a_presets_loopback(tmp_path):
    audio = room()[1][: 3 * RATE]
    sf.write(tmp_path / "in.wav", audio[:, [1, 1, 2, 3, 4, 0]], RATE, "FLOAT")
    arguments = ["separate", str(tmp_path / "in.wav"), "-o", str(tmp_path / "out"), "--array", "respeaker4"]
    assert CliRunner().invoke(cli, arguments).exit_code == 0
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert (report["channels"], report["settings"]["loopback"], report["speakers"]) == ([1, 2, 3, 4], [5], [])


def test_serve_publishes_the_microphones_sum_and_names_the_loopback():
    audio = room()[1][: 3 * RATE]
    with Server([*SERVE, *stdin_flags(audio, RATE), "--loopback", "0"]) as server, Tap(server.endpoint) as tap:
        write_all(server.process.stdin, audio[: RATE // 2])
        server.process.stdin.close()
        streams = assemble(list(tap), RATE // 2)
    assert ([each["channel"] for each in tap.status["channels"]], tap.status["loopback"]) == ([1, 2, 3, 4], [0])
    np.testing.assert_array_equal(streams["rest"], audio[: RATE // 2, 1])
