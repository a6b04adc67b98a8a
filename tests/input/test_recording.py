import os
import struct
import sys
import tempfile
import threading

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsep import StreamsepError
from streamsep._input.recording import Recording

RATE = 16_000
# Values that every format from 16 bits up holds exactly.
AUDIO = (np.random.default_rng(0).integers(-20_000, 20_000, (RATE, 3)) / 32768).astype(np.float32)
WAV_KINDS = [
    *[("WAV", subtype, "FILE") for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
    *[("WAV", subtype, "BIG") for subtype in ("PCM_24", "FLOAT")],
    *[("WAVEX", subtype, "FILE") for subtype in ("PCM_24", "FLOAT")],
    ("RF64", "PCM_24", "FILE"),
]
KINDS = [*WAV_KINDS, ("W64", "FLOAT", "FILE"), ("FLAC", "PCM_24", "FILE"), ("AIFF", "PCM_16", "FILE")]


def save(path, kind=WAV_KINDS[0], audio=AUDIO, rate=RATE):
    soundfile.write(path, audio, rate, format=kind[0], subtype=kind[1], endian=kind[2])
    return path


def load(*paths):
    with Recording(paths) as recording:
        audio = recording.read(0, recording.n_samples)
        assert audio.dtype == np.float32
        return audio, " ".join(recording.warnings)


def set_sizes(path, data_bytes):
    content = bytearray(path.read_bytes())
    order = ">" if content[:4] == b"RIFX" else "<"
    if content[:4] == b"RF64":
        struct.pack_into("<QQQ", content, content.index(b"ds64") + 8, data_bytes, data_bytes, 0)
    else:
        struct.pack_into(f"{order}I", content, 4, min(data_bytes and data_bytes + 36, 0xFFFF_FFFF))
        struct.pack_into(f"{order}I", content, content.index(b"data") + 4, data_bytes)
    path.write_bytes(content)


@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_every_format_gives_the_same_samples(tmp_path, kind):
    audio, warnings = load(save(tmp_path / "Réunion d'été 会議.WAV", kind))
    np.testing.assert_array_equal(audio, AUDIO)
    assert not warnings


@pytest.mark.parametrize("kind", WAV_KINDS, ids="-".join)
@pytest.mark.parametrize("data_bytes", [0, 7200, 0x7FFF_F000, 0x8000_0000, 0xFFFF_FFFF])
def test_a_wav_whose_sizes_are_unfilled_or_stale_is_read_whole(tmp_path, kind, data_bytes):
    path = save(tmp_path / "a.wav", kind)
    set_sizes(path, data_bytes)
    audio, warnings = load(path)
    np.testing.assert_array_equal(audio, AUDIO)
    assert "true length" in warnings


@pytest.mark.parametrize("riff_bytes", [0, 36, 0xFFFF_FFFF])
def test_the_outer_size_of_a_wav_does_not_matter(tmp_path, riff_bytes):
    path = save(tmp_path / "a.wav")
    content = path.read_bytes()
    path.write_bytes(content[:4] + struct.pack("<I", riff_bytes) + content[8:])
    np.testing.assert_array_equal(load(path)[0], AUDIO)


def test_a_wav_whose_size_wrapped_around_at_4_gb_is_read_whole(tmp_path):
    path = save(tmp_path / "a.wav", audio=AUDIO[:, :2])
    with path.open("r+b") as file:
        file.seek(44 + 2**32)
        file.write((AUDIO[:, :2] * 32768).astype("<i2").tobytes())
    with Recording([path]) as recording:
        assert recording.n_samples == 2**30 + RATE
        np.testing.assert_array_equal(recording.read(2**30, 2**30 + RATE), AUDIO[:, :2])
    path.unlink()


def test_a_flac_of_unknown_length_is_read_whole(tmp_path):
    path = save(tmp_path / "a.flac", ("FLAC", "PCM_16", "FILE"))
    content = path.read_bytes()
    path.write_bytes(content[:22] + bytes(20) + content[42:])  # the count of samples, and the checksum
    audio, warnings = load(path)
    np.testing.assert_array_equal(audio, AUDIO)
    assert not warnings


@pytest.mark.parametrize(
    "trailer", [b"LIST" + struct.pack("<I", 4000) + b"x" * 4000, b"ID3\3" + bytes(4000), bytes(90)]
)
def test_what_follows_the_samples_is_not_taken_for_sound(tmp_path, trailer):
    path = save(tmp_path / "a.wav")
    path.write_bytes(path.read_bytes() + trailer)
    audio, warnings = load(path)
    np.testing.assert_array_equal(audio, AUDIO)
    assert not warnings


@pytest.mark.parametrize("shift", [0, 8])
def test_24_bits_in_4_bytes_are_read_from_either_end(tmp_path, shift):
    exact = AUDIO + np.float32(2**-23)
    content = ((exact * 2**23).astype("<i4") << shift).tobytes()
    shape = struct.pack("<IHHIIHH", 16, 1, 3, RATE, 12 * RATE, 12, 24)
    size = struct.pack("<I", len(content))
    (tmp_path / "a.wav").write_bytes(b"RIFF" + size + b"WAVEfmt " + shape + b"data" + size + content)
    np.testing.assert_array_equal(load(tmp_path / "a.wav")[0], exact)


@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_a_cut_off_file_is_read_as_far_as_it_goes(tmp_path, kind):
    path = save(tmp_path / "a", kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 1])
    audio, warnings = load(path)
    assert len(audio) >= RATE * (0.4 if kind[0] == "FLAC" else 0.66)
    np.testing.assert_array_equal(audio, AUDIO[: len(audio)])
    assert "cut off" in warnings


def test_mono_files_are_the_microphones_of_one_recording(tmp_path):
    paths = [save(tmp_path / f"{mic}", KINDS[-mic], AUDIO[: RATE - 800 * (mic == 1), mic]) for mic in range(3)]
    audio, warnings = load(*paths)
    expected = AUDIO.copy()
    expected[-800:, 1] = 0
    np.testing.assert_array_equal(audio, expected)
    assert "1 ends 0.05 s before" in warnings


@pytest.mark.parametrize("kind", ["CAF", "AIFF"])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("n_announced", [0, 1000])
def test_the_caf_or_aiff_of_a_killed_recorder_is_read_whole(tmp_path, kind, subtype, n_announced):
    content = save(tmp_path / "a", (kind, subtype, "FILE")).read_bytes()
    stale = save(tmp_path / "a", (kind, subtype, "FILE"), AUDIO[:n_announced]).read_bytes()
    (tmp_path / "a").write_bytes(stale + content[len(stale) :])
    audio, warnings = load(tmp_path / "a")
    np.testing.assert_array_equal(audio, AUDIO)
    assert "true length" in warnings


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch):
    path = save(tmp_path / "a.ogg", ("OGG", "VORBIS", "FILE"))
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: open("/dev/full", "w+b"))  # noqa: PTH123, SIM115
    with pytest.raises(StreamsepError, match=f"temporary folder {tempfile.gettempdir()} has no room"):
        load(path)


@pytest.mark.parametrize("layout", ["wav", "unfilled", "flac", "mono"])
def test_any_stretch_of_any_channels_can_be_read_in_any_order(tmp_path, layout):
    if layout == "mono":
        paths = [save(tmp_path / f"{mic}.wav", audio=AUDIO[:, mic]) for mic in range(3)]
    else:
        paths = [save(tmp_path / "a", ("FLAC" if layout == "flac" else "WAV", "PCM_24", "FILE"))]
    if layout == "unfilled":
        set_sizes(paths[0], 0)
    padded = np.pad(AUDIO, ((1000, 7000), (0, 0)))

    @settings(derandomize=True, deadline=None, database=None, max_examples=40)
    @given(st.integers(-1000, RATE + 1000), st.integers(0, 6000), st.permutations(range(3)), st.integers(2, 3))
    def check(start, length, order, n_mics):
        recording.select(order[:n_mics])
        expected = padded[1000 + start : 1000 + start + length, order[:n_mics]]
        np.testing.assert_array_equal(recording.read(start, start + length), expected)

    with Recording(paths) as recording:
        check()


@pytest.mark.skipif(sys.platform != "linux", reason="needs named pipes, and names that are not text")
def test_a_named_pipe_and_a_name_that_is_not_text_can_be_read(tmp_path):
    content = save(tmp_path / "a.wav").read_bytes()
    legacy, pipe = tmp_path / os.fsdecode(b"caf\xe9.wav"), tmp_path / "pipe"
    legacy.write_bytes(content)
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[content], daemon=True).start()
    for path in (legacy, pipe):
        np.testing.assert_array_equal(load(path)[0], AUDIO)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("missing.wav", None, "no file"),
        (".", None, "a folder"),
        ("a.wav", b"", "empty"),
        ("a.wav", b"not a sound", "not audio"),
        ("a.raw", bytes(4000), "not audio"),
        ("a.wav", b"RIFF\0\0\0\0WAVEfmt ", "header is damaged"),
    ],
)
def test_what_is_no_recording_is_refused_with_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(StreamsepError, match=cause):
        load(tmp_path / name)


def test_a_file_that_shrinks_while_it_is_read_is_an_error(tmp_path):
    with Recording([save(tmp_path / "a.wav")]) as recording:
        os.truncate(tmp_path / "a.wav", 1000)
        with pytest.raises(StreamsepError, match="changed while it was read"):
            recording.read(0, RATE)


@pytest.mark.parametrize("kind", [KINDS[0], *KINDS[-4:], ("CAF", "PCM_16", "FILE")], ids="-".join)
def test_a_damaged_header_gives_samples_or_a_message(tmp_path, monkeypatch, kind):
    monkeypatch.setenv("PATH", "")  # ffmpeg would be started hundreds of times
    rng = np.random.default_rng(0)
    good, outcomes = save(tmp_path / "a", kind, AUDIO[:500]).read_bytes(), set()
    for _ in range(150):
        content = np.frombuffer(good, np.uint8).copy()
        content[rng.integers(100, size=2)] = rng.choice([0, 1, 127, 255], 2)
        (tmp_path / "a").write_bytes(content.tobytes())
        try:
            with Recording([tmp_path / "a"]) as recording:
                outcomes.add(len(recording.read(0, 100)))
        except StreamsepError:
            outcomes.add("message")
    assert outcomes == {100, "message"}
