"""Several files that make one recording."""

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from streamsep import StreamsepError
from streamsep._input.recording import Recording
from tests.rooms import RATE, conversation, si_sdr


@pytest.fixture
def audio():
    return conversation().mixture[:, ::2]


@pytest.fixture
def load(tmp_path):
    def load(*parts, rates=None, how=None):
        paths = [tmp_path / f"{n}.wav" for n in range(len(parts))]
        for path, part, rate in zip(paths, parts, rates or [RATE] * len(parts), strict=True):
            soundfile.write(path, part, rate, "FLOAT")
        with Recording(paths, arrangement=how) as recording:
            starts = range(0, recording.n_samples, 7001)
            audio = np.concatenate([recording.read(start, start + 7001) for start in starts])
            return audio[: recording.n_samples], " ".join(recording.warnings)

    return load


@pytest.mark.parametrize("n_channels", [2, 4])
@pytest.mark.parametrize("cuts_s", [[7], [6], [4.5, 9]])
def test_the_parts_of_a_take_are_read_end_to_end(audio, load, n_channels, cuts_s):
    joined, warnings = load(*np.split(audio[:, :n_channels], [int(each * RATE) for each in cuts_s]))
    np.testing.assert_array_equal(joined, audio[:, :n_channels])
    assert "end to end" in warnings


@pytest.mark.parametrize("axis", [0, 1])
def test_two_files_are_two_microphones_only_if_they_are_not_the_parts_of_a_stereo_take(audio, tmp_path, axis):
    paths = (tmp_path / "a.wav", tmp_path / "b.wav")
    for path, part in zip(paths, np.array_split(audio[:, :2], 2, axis), strict=True):
        soundfile.write(path, part, RATE, "FLOAT")
    with Recording(paths) as recording:
        assert recording.n_channels == 2
        assert recording.channel_files == (paths if axis else ())


def test_each_microphones_file_may_be_cut_into_parts(audio, load):
    joined, _ = load(*(part for mic in audio.T for part in np.split(mic, [5 * RATE, 10 * RATE])))
    np.testing.assert_array_equal(joined, audio)


@pytest.mark.parametrize("cuts", [[2], [1, 3], [3]])
def test_files_with_any_channels_that_were_recorded_at_once_are_the_microphones(audio, load, cuts):
    joined, warnings = load(*np.split(audio, cuts, axis=1))
    np.testing.assert_array_equal(joined, audio)
    assert not warnings


def test_a_second_recorder_that_started_late_is_no_second_part(audio, load):
    assert load(audio[:, :2], audio[2 * RATE :, 2:])[0].shape == audio.shape


def test_a_stereo_file_that_holds_one_microphone_counts_as_one(audio, load):
    joined, _ = load(audio[:, [0, 0]], audio[:, [1, 1]] * [0, 1], audio[:, 2:])
    np.testing.assert_array_equal(joined, audio)


def test_a_stereo_file_with_a_party_on_each_side_keeps_both(audio, load):
    call = audio[:, :2] * np.repeat(np.eye(2, dtype=np.float32), len(audio) // 2, axis=0)
    assert load(call, audio[:, 2])[0].shape[1] == 3


def test_files_at_other_rates_are_brought_to_the_highest(audio, load):
    fast = resample_poly(audio, 441, 160)
    joined, warnings = load(audio[:, 0], fast[:, 1], rates=[RATE, 44_100])
    assert si_sdr(fast[:, 0], joined[:, 0]) > 80
    assert "resampled" in warnings


def test_the_user_can_overrule_the_guess(audio, load):
    assert load(*np.split(audio, 2), how="side-by-side")[0].shape == (len(audio) // 2, 8)
    assert load(*np.split(audio, 2, axis=1), how="end-to-end")[0].shape == (2 * len(audio), 2)
    with pytest.raises(StreamsepError, match="cannot be read end to end"):
        load(audio[:, :3], audio[:, 3], how="end-to-end")
