import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsep import StreamsepError
from streamsep._input.arrays import (
    MAX_CHANNELS,
    PRESETS,
    choose_microphones,
    format_channels,
    load_array,
    parse_channels,
    preset_for_device,
)

seeded = settings(derandomize=True, deadline=None, database=None)
MICS_M = ((0.0, 0.0, 0.0), (0.05, 0.0, 0.0), (0.0, -0.05, 1.0))
TEXT = json.dumps({"note": "salle à manger", "mics_m": MICS_M}, indent=1, ensure_ascii=False)


@pytest.fixture
def array(tmp_path):
    (tmp_path / "array.json").write_text(TEXT, encoding="utf-8")
    return load_array(str(tmp_path / "array.json"))


@pytest.mark.parametrize(
    ("device", "preset"),
    [
        ("ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:2,0)", "respeaker4"),
        ("Microphone (ReSpeaker 4 Mic Arr", "respeaker4"),
        ("reSpeaker XVF3800 4-Mic Array: USB Audio (hw:1,0)", "xvf3800"),
        ("nanoSHARC micArray16 UAC2.0: USB Audio (hw:1,0)", "uma16"),
        ("micArray RAW SPK: USB Audio (hw:1,0)", "uma8"),
        ("UMA16v2: USB Audio (hw:3,0)", "uma16"),
        ("USB Camera-B4.09.24.1: Audio (hw:2,0)", "pseye"),
        ("Microphone Array (Kinect USB Audio)", "kinect"),
        ("Azure Kinect Microphone Array", None),
        ("seeed-4mic-voicecard: - (hw:1,0)", None),
        ("default", None),
        ("", None),
    ],
)
def test_a_device_name_picks_its_preset(device, preset):
    assert preset_for_device(device) is PRESETS.get(preset)


@pytest.mark.parametrize(
    ("device", "n_channels", "channels"),
    [
        ("reSpeaker Flex XVF3800 L16K6Ch: USB Audio (hw:1,0)", 6, (2, 3, 4, 5)),
        ("reSpeaker Flex XVF3800 C16K6Ch: USB Audio (hw:1,0)", 6, (2, 3, 4, 5)),
        ("Microphone (reSpeaker Flex XVF3", 6, (2, 3, 4, 5)),
        ("seeed-8mic-voicecard: - (hw:1,0)", 8, (0, 1, 2, 3, 4, 5)),
    ],
)
def test_a_name_that_fits_several_arrays_gives_channels_but_no_positions(device, n_channels, channels):
    array = preset_for_device(device)
    assert choose_microphones(n_channels, array, None) == (channels, None)
    assert choose_microphones(n_channels, array, (0, 1, 2, 3)) == ((0, 1, 2, 3), None)


def test_a_preset_is_found_however_it_is_spelled():
    assert load_array("UMA-8") is load_array("uma8") is PRESETS["uma8"]
    with pytest.raises(StreamsepError, match=r"neither a preset nor a file.*respeaker4"):
        load_array("respeaker")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_an_array_file_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a.json").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_array(str(tmp_path / "a.json")).mics_m == MICS_M


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not JSON at line 1"),
        ('{"mics_m": [[0, 0, 0],\n[1, 0, 0]', "not JSON at line 2"),
        ("[[0, 0, 0], [1, 0, 0]]", 'no list named "mics_m"'),
        ('{"mics_m": [[0, 0, 0]]}', "not 1"),
        ('{"mics_m": [[0, 0, 0], [0,05, 0]]}', "not JSON"),
        ('{"mics_m": [[0, 0, 0], [0, 1, 2, 3]]}', "microphone 1 does not have"),
        ('{"mics_m": [[0, 0, 0], [NaN, 0, 0]]}', "microphone 1 has NaN"),
        ('{"mics_m": [[0, 0, 0], [true, 0, 0]]}', "microphone 1 has true"),
        ('{"mics_m": [[0, 0, 0], [1, 0, 0], [0, 0]]}', "0 and 2 are in the same place"),
        ('{"mics_m": [[-32, 0, 0], [32, 0, 0]]}', "64 m apart"),
        pytest.param("[" * 100_000, "nested", id="deep"),
        pytest.param(" " * 2_000_000, "too large", id="large"),
    ],
)
def test_a_bad_array_file_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(StreamsepError, match=cause):
        load_array(str(tmp_path / "a.json"))


def test_any_json_gives_positions_or_a_message(tmp_path):
    values = st.recursive(st.none() | st.floats() | st.integers() | st.text(max_size=2), st.lists, max_leaves=12)

    @seeded
    @given(values | st.lists(st.lists(st.floats(-1, 1) | st.floats(), min_size=2, max_size=3)))
    def check(value):
        (tmp_path / "a.json").write_text(json.dumps({"mics_m": value}))
        with suppress(StreamsepError):
            mics_m = load_array(str(tmp_path / "a.json")).mics_m
            assert [list(point[: len(row)]) for point, row in zip(mics_m, value, strict=True)] == value

    check()


@pytest.mark.parametrize(
    ("text", "channels"), [("1-4", (1, 2, 3, 4)), ("0, 2,5 - 7", (0, 2, 5, 6, 7)), ("2-0", (2, 1, 0)), ("3,0", (3, 0))]
)
def test_channel_lists_keep_their_order(text, channels):
    assert parse_channels(text) == channels


@pytest.mark.parametrize("text", ["", "4", "1-", "-1,2", "0,0", "0-3,2", "a-b", "0-40", "0-999999999", "1.5,2", "²,3"])
def test_a_bad_channel_list_is_refused(text):
    with pytest.raises(StreamsepError):
        parse_channels(text)


@seeded
@given(st.lists(st.integers(0, 12) | st.integers(0, MAX_CHANNELS - 1), min_size=2, max_size=32, unique=True))
def test_a_formatted_channel_list_parses_back(channels):
    assert parse_channels(format_channels(channels)) == tuple(channels)


@seeded
@given(st.text() | st.text("0123,- ", max_size=8))
def test_any_text_gives_distinct_channels_or_a_message(text):
    with suppress(StreamsepError):
        channels = parse_channels(text)
        assert 2 <= len(set(channels)) == len(channels) <= 32


def test_a_preset_leaves_out_processed_and_playback_channels():
    respeaker = PRESETS["respeaker4"]
    assert choose_microphones(6, respeaker, None) == ((1, 2, 3, 4), respeaker.mics_m)
    with pytest.raises(StreamsepError, match="only channels 1-4 are microphones"):
        choose_microphones(6, respeaker, (0, 1, 2, 3))
    with pytest.raises(StreamsepError, match="firmware"):
        choose_microphones(1, respeaker, None)


def test_a_preset_fits_a_recording_of_its_microphones_alone():
    assert choose_microphones(7, PRESETS["uma8"], None) == (tuple(range(7)), PRESETS["uma8"].mics_m)


def test_a_preset_whose_channels_shift_can_be_told_where_they_are():
    hat = PRESETS["respeaker6"]
    assert choose_microphones(8, hat, range(2, 8)) == (tuple(range(2, 8)), hat.mics_m)


def test_positions_follow_their_channels(array):
    assert choose_microphones(3, array, (2, 0)) == ((2, 0), (MICS_M[2], MICS_M[0]))
    assert choose_microphones(3, array, (2, 0, 1))[1] == (MICS_M[2], MICS_M[0], MICS_M[1])
    assert choose_microphones(8, array, (7, 1, 4)) == ((7, 1, 4), MICS_M)


@pytest.mark.parametrize(
    ("n_channels", "channels", "cause"),
    [(2, None, "one position for each"), (5, None, "--channels"), (5, (0, 1), "names 2"), (3, (1, 3), "no channel 3")],
)
def test_an_array_that_does_not_fit_the_input_is_refused(array, n_channels, channels, cause):
    with pytest.raises(StreamsepError, match=cause):
        choose_microphones(n_channels, array, channels)
