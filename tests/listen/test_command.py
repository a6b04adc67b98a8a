import json
import os
import subprocess
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile as sf

from streamsep import Event, StreamsepError
from streamsep._transcript.source import read_people
from tests.wire.microphone import say_until_heard, virtual_mic
from tests.wire.rooms import ANY_PORT, PATIENCE_S, RATE, Room, free_endpoint, refusal, running, signal_of, wait_until


def test_a_recording_holds_each_stream_in_its_place_with_turns_and_a_report(tmp_path):
    with Room(speakers=(1,)) as room, running("listen", room.endpoint, "-o", tmp_path) as listen:
        room.sample = 1600
        room.await_subscriber()
        room.say(1600)
        room.speakers = (1, 2)
        room.say(1600, active=[2], events=[Event("speech_ended", 3200, 1), Event("speech_started", 3200, 2)])
        room.sample += 800
        room.say(800, active=[2], events=[Event("channel_fault", 4800, channel=3, detail="silent")])
        room.end()
        assert listen.wait(PATIENCE_S) == 0
        assert "0.050 s of audio did not arrive" in listen.log()

    for name, speaker, first in (("speaker-1", 1, 1600), ("speaker-2", 2, 3200), ("rest", None, 1600)):
        expected = signal_of(speaker, 0, 6400)
        expected[:first] = expected[4800:5600] = 0
        audio, rate = sf.read(tmp_path / f"{name}.wav", dtype="float32")
        assert rate == RATE and np.array_equal(audio, expected)
    turns = [line.split() for line in (tmp_path / "speakers.rttm").read_text().splitlines()]
    assert [(turn[1], turn[3], turn[4], turn[7]) for turn in turns] == [
        ("lab", "0.100", "0.100", "speaker-1"),
        ("lab", "0.200", "0.200", "speaker-2"),
    ]
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["speakers"] == [{"id": 1, "name": None}, {"id": 2, "name": None}]
    assert "channel 3" in report["warnings"][0] and "0.050 s were lost" in report["warnings"][1]
    assert "--overwrite" in refusal("listen", free_endpoint(), "-o", tmp_path)


@pytest.mark.parametrize("stop", ["kill", "terminate"])
def test_a_recording_stays_playable_however_it_is_stopped(tmp_path, stop):
    path = tmp_path / "speaker-2.wav"
    with Room() as room, running("listen", room.endpoint, "-o", tmp_path, "--speaker", 2) as listen:
        room.sample = start = 7 * 86_400 * RATE  # a week in
        room.await_subscriber()
        wait_until(lambda: room.say(160) or (path.exists() and path.stat().st_size > 4 * RATE))
        getattr(listen, stop)()
        assert listen.wait(PATIENCE_S) == 0 or stop == "kill"
    audio = sf.read(path, dtype="float32")[0]
    assert len(audio) > RATE / 2 and np.array_equal(audio[: RATE // 2], signal_of(2, start, RATE // 2))
    assert json.loads((tmp_path / "report.json").read_text())["start_sample"] == start
    assert [path.name for path in tmp_path.glob("*.wav")] == ["speaker-2.wav"]


def test_two_runs_of_the_service_never_share_a_file(tmp_path):
    endpoint = free_endpoint()
    with running("listen", endpoint, "-o", tmp_path, "--follow") as listen:
        for count, n_samples in enumerate((100, 200), 1):
            with Room(endpoint=endpoint) as room:
                room.await_subscriber()
                room.say(n_samples)
                room.end()
            wait_until(lambda count=count: listen.log().count("has gone") == count)
    [second] = tmp_path.glob("*/speaker-1.wav")
    assert [sf.info(path).frames for path in (tmp_path / "speaker-1.wav", second)] == [100, 200]


@pytest.mark.parametrize(
    ("options", "streams", "dtype", "scale"),
    [(["--speaker", 2], [2], "<f4", 1), (["--format", "s16le"], [1, 2, None], "<i2", 32_768)],
)
def test_standard_output_carries_only_the_sum_of_the_chosen_streams(options, streams, dtype, scale):
    with Room() as room, running("listen", room.endpoint, "--stdout", *options, stdout=subprocess.PIPE) as listen:
        room.await_subscriber()
        for _ in range(10):
            room.say(age_s=-PATIENCE_S - 10 * room.sample / 64)  # never late, however slow the machine
        room.end()
        pcm = listen.communicate(timeout=PATIENCE_S)[0]
    expected = sum(signal_of(stream, 0, 640) for stream in streams)
    assert listen.returncode == 0
    np.testing.assert_allclose(np.frombuffer(pcm, dtype) / scale, expected, atol=2e-5)


def test_the_active_speaker_is_piped_and_recorded_at_another_rate(tmp_path):
    options = ["--speaker", "active", "--prefer", 2, "--rate", 8000, "--stdout", "-o", tmp_path]
    with Room() as room, running("listen", room.endpoint, *options, stdout=subprocess.PIPE) as listen:
        room.await_subscriber()
        for _ in range(50):
            room.say(active=[1, 2])
        room.end()
        piped = np.frombuffer(listen.communicate(timeout=PATIENCE_S)[0], "<f4")
    recorded, rate = sf.read(tmp_path / "active.wav", dtype="float32")
    assert rate == 8000 and np.array_equal(piped, recorded) and len(piped) == 1600
    wanted = (signal_of(2, 0, 3200) + signal_of(None, 0, 3200))[::2]
    np.testing.assert_allclose(piped[300:-50], wanted[300:-50], atol=1e-4)
    assert [path.name for path in tmp_path.glob("*.wav")] == ["active.wav"]
    with ExitStack() as stack, pytest.raises(StreamsepError, match="only the active speaker"):
        read_people(tmp_path, stack)


def test_a_name_picks_its_speaker_from_when_it_is_known_and_stays_text_in_the_files(tmp_path):
    name = 'Ada "../L"'
    options = ["--speaker", name.upper(), "--stdout", "-o", tmp_path]
    with Room() as room, running("listen", room.endpoint, *options, stdout=subprocess.PIPE) as listen:
        room.await_subscriber()
        room.say(1600, events=[Event("speech_started", 0, 2)], active=[2])
        room.publisher.publish_event(Event("speaker_named", 1600, 2, name=name))
        room.say(1600, active=[2])
        room.end()
        piped = np.frombuffer(listen.communicate(timeout=PATIENCE_S)[0], "<f4")
        assert "nobody is named" in listen.log()
    assert np.array_equal(piped, signal_of(2, 1600, 1600))
    assert [path.name for path in tmp_path.glob("*.wav")] == ["speaker-2.wav"]
    assert json.loads((tmp_path / "report.json").read_text())["speakers"] == [{"id": 2, "name": name}]
    assert (tmp_path / "speakers.rttm").read_text().split()[3:8] == ["0.100", "0.100", "<NA>", "<NA>", "Ada__../L_"]


def test_json_lines_stand_alone_and_a_direction_that_cannot_match_is_told():
    options = ["--json", "--speaker", "active", "--ignore", "90deg"]
    with Room() as room, running("listen", room.endpoint, *options, stdout=subprocess.PIPE) as listen:
        room.await_subscriber()
        room.say(RATE, active=[], age_s=-PATIENCE_S)
        room.publisher.publish_event(Event("speaker_named", RATE, 2, name="Zoë"))
        room.publisher.publish_event(Event("speech_started", RATE // 2, 2), azimuth_deg=200.0)
        room.say(active=[2], age_s=-2 * PATIENCE_S)
        lines = [listen.stdout.readline() for _ in range(3)]  # they come at once, not when it ends
        room.end()
        lines += listen.communicate(timeout=PATIENCE_S)[0].splitlines()
        assert "no directions" in listen.log()
    events = [json.loads(line.decode("ascii")) for line in lines]
    assert [
        (each["type"], each["room"], each["time_s"], each.get("name"), each.get("azimuth_deg")) for each in events
    ] == [
        ("speaker_named", "lab", 1, "Zoë", None),
        ("speech_started", "lab", 0.5, "Zoë", 200),
        ("floor_changed", "lab", 1, "Zoë", 200),
        ("end", "lab", 1.004, None, None),
    ]


def test_unattended_it_outlives_the_service_and_is_started_again_without_harm(tmp_path):
    endpoint = free_endpoint()
    for count in (1, 2):
        with running("listen", endpoint, "-o", tmp_path, "--segment-s", 1) as listen:
            with Room(endpoint=endpoint) as room:
                room.await_subscriber()
                room.say(RATE * 3 // 2)
                room.end()
            wait_until(lambda: "has gone" in listen.log())
            assert listen.poll() is None
        assert sorted(sf.info(path).frames for path in tmp_path.glob("*/rest.wav")) == sorted([8000, RATE] * count)


@pytest.mark.parametrize("option", ["--stdout", "--json"])
def test_a_reader_that_closes_the_pipe_ends_it_quietly(option):
    with Room() as room, running("listen", room.endpoint, option, stdout=subprocess.PIPE) as listen:
        listen.stdout.close()
        wait_until(lambda: room.say(events=[Event("speech_started", 0, 1)]) or listen.poll() is not None)
        assert listen.returncode == 0 and "Error" not in listen.log()


def test_behind_a_hub_it_keeps_to_one_room_and_names_the_others(tmp_path):
    endpoint = free_endpoint()
    with (
        Room("a") as a,
        Room("b", ANY_PORT, speakers=(7,)) as b,
        running("hub", a.endpoint, b.endpoint, "--bind", endpoint),
        running("listen", endpoint, "-o", tmp_path, "--speaker", 1, "--speaker", 7) as listen,
    ):
        wait_until(lambda: a.say() or "speaker 7 is not in the room" in listen.log())
        wait_until(lambda: b.say() or "--room b" in listen.log())
        a.say()
        a.end()
        assert listen.wait(PATIENCE_S) == 0
    assert [path.name for path in tmp_path.glob("*.wav")] == ["speaker-1.wav"]


def test_the_chosen_speaker_comes_out_of_the_default_device(tmp_path):
    sf.write(tmp_path / "silence.wav", np.zeros((RATE, 2)), RATE)
    with virtual_mic(tmp_path / "silence.wav") as card, Room() as room, (tmp_path / "heard").open("wb") as file:
        with (card.dir / "asound.conf").open("a") as config:
            config.write('pcm.default { type pulse; device "vmic" }\n')
        env = os.environ | card.env
        capture = ["parec", "-d", "vmic.monitor", "--format=float32le", f"--rate={RATE}", "--channels=2"]
        with (
            running("--latency-msec=50", program=capture, stdout=file, env=env),
            running("listen", room.endpoint, "--speaker", 2, "--play", env=env) as listen,
        ):
            heard = say_until_heard(room, listen, tmp_path / "heard")
            room.end()
            assert listen.wait(PATIENCE_S) == 0
    radians_per_sample = 2 * np.pi * np.argmax(np.abs(np.fft.rfft(heard))) / len(heard)
    assert radians_per_sample == pytest.approx(0.27, abs=0.01)
    assert np.abs(heard).max() == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--speaker", "0"], "counted from 1"),
        (["--room", "../x"], "cannot name a room"),
        (["--key", "k"], "two keys"),
        (["--output-device", "pulse"], "add --play"),
        (["--ignore", "90deg"], "add --speaker active"),
        (["--speaker", "active", "--prefer", "60-120deg"], "60..120deg"),
        (["--speaker", "active", "--speaker", "1"], "give it alone"),
        (["--segment-s", "60"], "add -o"),
        (["--model", "tiny"], "add --transcribe"),
        (["--json", "--stdout"], "both write"),
    ],
)
def test_mistakes_get_one_line(arguments, words):
    assert words in refusal("listen", free_endpoint(), *arguments)
