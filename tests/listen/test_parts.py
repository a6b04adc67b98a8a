import io
import json
import time

import numpy as np
import pytest
import soundfile as sf

from streamsep import StreamsepError
from streamsep._listen.mixer import Mixer
from streamsep._listen.pipe import Pipe
from streamsep._listen.player import Cushion
from streamsep._listen.recorder import Recorder
from streamsep._wire.format import Message

RATE = 8000


def audio(speaker, sample, *values):
    header = {"sample": sample, "rate": RATE, "captured_ns": 0, "active": False}
    return Message("audio", "lab", header, speaker, np.array(values, np.float32))


def test_a_mix_is_given_once_complete_and_does_not_wait_for_an_absent_speaker():
    mixer = Mixer({1, 2})
    messages = [audio(1, 0, 1), audio(2, 0, 2), audio(None, 0, 50), audio(1, 1, 4), audio(1, 2, 8)]
    given = [[(sample, *block) for sample, block in mixer.add(message)] for message in messages]
    assert given == [[], [(0, 3)], [], [], [(1, 4)]]


def test_a_pipe_fills_short_holes_shortens_long_ones_and_does_not_wrap_loud_samples():
    file = io.BytesIO()
    pipe = Pipe(file, "s16le", print)
    for sample, value in ((50, 2.0), (53, -2.0), (10**12, 0.5)):
        pipe.write(sample, np.float32([value]), RATE)
    assert np.frombuffer(file.getvalue(), "<i2").tolist() == [32_767, 0, 0, -32_768, *[0] * RATE, 16_384]
    with pytest.raises(StreamsepError, match="rate"):
        pipe.write(0, np.float32([0]), 2 * RATE)


def test_a_leap_of_the_timeline_begins_a_new_take_instead_of_a_huge_file(tmp_path):
    recorder = Recorder(tmp_path, (), print, overwrite=False)
    for sample in (0, 2**62, 10**12):
        recorder.add(audio(None, sample, 0.5))
    recorder.close()
    assert [sf.read(path)[0].tolist() for path in tmp_path.rglob("rest.wav")] == [[0.5]] * 3


@pytest.mark.parametrize("is_let_go", [True, False])
@pytest.mark.parametrize("name", ["speakers.rttm", "report.json"])
def test_a_side_file_that_cannot_be_replaced_costs_neither_audio_nor_notes(tmp_path, monkeypatch, name, is_let_go):
    monkeypatch.setattr("streamsep._listen.take.NOTES_EVERY_S", 0)
    said = []
    recorder = Recorder(tmp_path, (), said.append, overwrite=False)
    (tmp_path / name).mkdir()  # no system replaces this, as Windows does not replace a file that is open
    for sample in range(0, 300, 100):
        message = audio(1, sample, *[0.5] * 100)
        message.header["active"] = True
        recorder.add(message)
    assert sum(name in line for line in said) == 1
    if is_let_go:
        (tmp_path / name).rmdir()
    recorder.close()
    assert sf.read(tmp_path / "speaker-1.wav")[0].tolist() == [0.5] * 300
    notes = tmp_path / (name if is_let_go else f"final-{name}")
    assert ("speaker-1" if name == "speakers.rttm" else '"id": 1') in notes.read_text()
    assert is_let_go or notes.name in said[-1]
    assert not list(tmp_path.glob(".*"))


def take(cushion, n_samples):
    out = np.full(n_samples, np.nan, np.float32)
    cushion.take(out)
    return out


@pytest.mark.parametrize("block", [32, 1600])
def test_playback_is_unbroken_despite_jitter(block):
    rng = np.random.default_rng(0)
    starts = np.arange(0, 5 * RATE, block)
    arrivals = np.maximum.accumulate(starts + rng.uniform(0, 0.02 * RATE, len(starts)))
    cushion, played, n_arrived = Cushion(RATE), [], 0
    for now in range(0, 4 * RATE, 100):
        while arrivals[n_arrived] <= now:
            cushion.put(np.arange(1, block + 1, dtype=np.float32) + starts[n_arrived])
            n_arrived += 1
        played += take(cushion, 100).tolist()
    sound = np.trim_zeros(played, "f")
    assert len(sound) > 3 * RATE and sound == list(range(1, len(sound) + 1))


def test_playback_skips_a_backlog():
    cushion = Cushion(RATE)
    for start in range(0, 10 * RATE, 32):
        cushion.put(np.arange(start, start + 32, dtype=np.float32))
    assert take(cushion, 1)[0] > 9.6 * RATE


def test_a_look_ahead_that_is_flushed_at_a_gap_is_played_at_once():
    cushion = Cushion(RATE)
    cushion.put(np.ones(2 * RATE, np.float32))
    assert take(cushion, 2 * RATE).all()


def folders_in(path):
    return sorted((each for each in path.iterdir() if each.is_dir()), key=lambda each: report_in(each)["start_sample"])


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


@pytest.mark.parametrize("n_block", [300, 3 * RATE])
def test_segments_have_their_length_and_lose_no_sample_of_any_stream(tmp_path, n_block):
    recorder = Recorder(tmp_path, (), print, segment_s=1)
    ramp = np.arange(100, 100 + 3 * RATE, dtype=np.float32)
    for start in range(0, len(ramp), n_block):
        for speaker, sign in ((1, 1), (2, 2), (None, -1)):
            message = audio(speaker, 100 + start, *sign * ramp[start : start + n_block])
            message.header |= {"active": speaker == 1, "captured_ns": 10**18 + start * 10**9 // RATE}
            recorder.add(message)
    recorder.close()
    folders = folders_in(tmp_path)
    assert [each.name for each in folders] == [
        time.strftime("%Y-%m-%d_%H-%M-%S", time.localtime(10**9 + second)) for second in range(3)
    ]
    for name, sign in (("speaker-1", 1), ("speaker-2", 2), ("rest", -1)):
        assert np.array_equal([sf.read(each / f"{name}.wav")[0] for each in folders], sign * ramp.reshape(3, -1))
    assert all("0.000 1.000 <NA> <NA> speaker-1" in (each / "speakers.rttm").read_text() for each in folders)


def test_an_unattended_recorder_that_starts_again_neither_fails_nor_deletes(tmp_path):
    (tmp_path / "rest.wav").write_text("an earlier run")
    for sample in (1, 2):  # with the same time, as after a clock was set back
        recorder = Recorder(tmp_path, (), print, segment_s=60)
        recorder.add(audio(None, sample, sample / 4))
        recorder.close()
    assert [sf.read(each / "rest.wav")[0].tolist() for each in folders_in(tmp_path)] == [[0.25], [0.5]]
    assert (tmp_path / "rest.wav").read_text() == "an earlier run"
