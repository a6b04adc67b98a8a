import json
import re
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamsep import StreamsepError
from streamsep._wire.format import MalformedError, audio_header_template, audio_topic, decode, encode_header
from streamsep._wire.names import ROOM_PATTERN, Endpoint, check_room

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
rooms = st.text("abcXYZ019_-.é会", min_size=1, max_size=64).filter(lambda room: re.fullmatch(ROOM_PATTERN, room))
streams = st.none() | st.integers(1, 999_999_999)
counts = st.integers(0, 2**63 - 1)
any_json = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("id"), inner),
    max_leaves=4,
)
AUDIO = {"v": 1, "run": "r", "seq": 0, "sample": 0, "rate": 16000, "format": "f32le", "active": True, "captured_ns": 1}


def audio_frames(topic=b"audio/lab/1/", payload=b"", **changes):
    return [topic, json.dumps(AUDIO | changes).encode(), payload]


@seeded
@given(
    rooms,
    streams,
    st.text('ab%d"\\', min_size=1, max_size=9),
    st.integers(8000, 192_000),
    st.tuples(counts, counts, st.booleans(), counts),
    arrays("<f4", st.integers(0, 20), elements=st.floats(width=32, allow_nan=False, allow_infinity=False)),
)
def test_audio_comes_back_as_it_was_sent(room, speaker, run, rate, changing, audio):
    seq, sample, active, captured_ns = changing
    header = audio_header_template(run, rate) % (seq, sample, json.dumps(active).encode(), captured_ns)
    message = decode([audio_topic(room, speaker), header, audio.tobytes()])
    assert (message.kind, message.room, message.speaker) == ("audio", room, speaker)
    sent = {"run": run, "rate": rate, "seq": seq, "sample": sample, "active": active, "captured_ns": captured_ns}
    assert message.header == AUDIO | sent
    assert message.audio.tobytes() == audio.tobytes()


@seeded
@given(rooms, streams, st.text("ab019", max_size=2), st.integers(0, 9))
def test_no_topic_is_a_prefix_of_another(room, speaker, suffix, digit):
    topic = audio_topic(room, speaker)
    for other in (audio_topic(room + suffix, speaker), audio_topic(room, 10 * (speaker or 1) + digit)):
        assert other == topic or not other.startswith(topic)


@seeded
@given(st.sampled_from([b"audio/lab/1/", b"event/lab/", b"status/lab/"]), st.data())
def test_any_value_in_any_field_is_refused_or_safe_to_use(topic, data):
    header = AUDIO | {"type": "gap", "speaker": 1, "speakers": [{"id": 1}]}
    header[data.draw(st.sampled_from(sorted(header)))] = data.draw(any_json)
    try:
        message = decode([topic, json.dumps(header).encode(), b""])
    except MalformedError:
        return
    ids = [each["id"] for each in message.header["speakers"]] if message.kind == "status" else [message.speaker]
    assert all(type(speaker) is int and speaker > 0 for speaker in ids)
    assert message.kind == "status" or (type(message.header["sample"]) is int and message.header["sample"] >= 0)
    assert message.header["v"] == 1 and message.header["run"].isprintable()


@seeded
@given(st.integers(0, 2), st.integers(0, 130), st.integers(0, 3), st.binary(max_size=3))
def test_damaged_bytes_are_refused_or_still_a_whole_message(frame, start, n_cut, inserted):
    frames = audio_frames(payload=np.ones(8, "<f4").tobytes())
    start %= len(frames[frame])
    frames[frame] = frames[frame][:start] + inserted + frames[frame][start + n_cut :]
    try:
        message = decode(frames)
    except MalformedError:
        return
    assert audio_topic(message.room, message.speaker) == frames[0]
    assert message.header.keys() >= AUDIO.keys() and np.isfinite(message.audio).all()


@pytest.mark.parametrize(
    "frames",
    [
        audio_frames()[:2],
        [*audio_frames(), b""],
        *(audio_frames(b"audio/%b/1/" % room) for room in (b"..", b"a b", b"a/b", b"", b"\xff", b"a\\b", b"a\n")),
        *(audio_frames(b"audio/lab/%b/" % id_) for id_ in (b"0", b"01", b"-1", b"../x", b"9" * 30, "٣".encode())),
        audio_frames(b"audio/lab/1/\n"),
        audio_frames(payload=b"abc"),
        audio_frames(payload=np.float32("nan").tobytes()),
        audio_frames(v=2),
        audio_frames(rate=0),
        audio_frames(sample=True),
        audio_frames(format="s16le"),
        audio_frames(level=float("nan")),
        [b"audio/lab/1/", b"[" * 100_000, b""],
        [b"audio/lab/1/", b"[]", b""],
    ],
)
def test_a_broken_message_is_refused(frames):
    with pytest.raises(MalformedError):
        decode(frames)


def test_fields_of_a_later_release_are_kept():
    assert decode(audio_frames(novel=[1])).header["novel"] == [1]


def test_headers_are_json_that_a_strict_parser_reads():
    header = encode_header("r", {"a": np.float32("nan"), "b": [np.int64(3), -np.inf], "c": "NaN"})
    assert json.loads(header) == {"v": 1, "run": "r", "a": None, "b": [3, None], "c": "NaN"}


@seeded
@given(st.text("a/\\. \n\0-:*é\u2028", max_size=4))
def test_an_accepted_room_is_one_topic_level_one_file_name_and_one_field(room):
    try:
        check_room(room)
    except StreamsepError:
        return
    assert room.split() == room.split("/") == [room] and room not in (".", "..")
    assert PurePosixPath(room).name == PureWindowsPath(room).name == room


@seeded
@given(
    st.sampled_from(["tcp://", "ipc://", "", "udp://"]), st.text("127.0:*[]a/;\0", max_size=9), st.integers(-1, 70_000)
)
def test_an_endpoint_is_refused_or_reads_back_the_same(scheme, middle, port):
    try:
        endpoint = Endpoint.parse(f"{scheme}{middle}:{port}")
    except StreamsepError:
        return
    assert Endpoint.parse(str(endpoint)) == endpoint and 0 <= endpoint.port < 65_536
