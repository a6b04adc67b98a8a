import os
import threading
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsep import StreamsepError
from streamsep._input import stdin
from streamsep._input.raw import FORMATS, PcmFormat
from streamsep._input.stdin import StdinSource


def encoded(audio, encoding):
    if encoding == "f32le":
        return audio.astype("<f4").tobytes()
    n_bits, n_bytes = {"s16le": (16, 2), "s24le": (24, 3), "s24-32le": (24, 4), "s32le": (32, 4)}[encoding]
    return b"".join((int(each * 2 ** (n_bits - 1)) % 2**n_bits).to_bytes(n_bytes, "little") for each in audio.flat)


def read_all(pieces, pcm, channels, blocking=True):
    reader, writer = os.pipe()
    os.set_blocking(reader, blocking)

    def write():
        for piece in pieces:
            os.write(writer, piece)
        os.close(writer)

    threading.Thread(target=write, daemon=True).start()
    source = StdinSource(pcm, channels, reader)
    source.open(64)
    try:
        return list(iter(source.read, None)), source
    finally:
        os.close(reader)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from(list(FORMATS)), st.permutations(range(3)), st.lists(st.integers(0, 6000)), st.booleans())
def test_however_the_bytes_are_cut_every_sample_comes_once_and_in_place(encoding, order, cuts, blocking):
    full_scale = 2**15 if encoding == "s16le" else 2**23
    audio = np.random.default_rng(0).integers(-full_scale, full_scale, (500, 3)) / full_scale
    data = encoded(audio, encoding)
    edges = [0, *sorted(cuts), len(data)]
    pieces = [data[start:stop] for start, stop in pairwise(edges)]
    blocks, _ = read_all(pieces, PcmFormat(encoding, 16_000, 3), tuple(order[:2]), blocking)
    assert {block.audio.dtype for block in blocks} == {np.dtype(np.float32)}
    np.testing.assert_array_equal(np.concatenate([block.audio for block in blocks]), audio[:, order[:2]])
    assert [block.sample for block in blocks[1:]] == [block.sample + len(block.audio) for block in blocks[:-1]]


def test_a_cut_off_last_sample_gives_a_warning():
    blocks, source = read_all([bytes(4 * 10 + 3)], PcmFormat("s16le", 16_000, 2), (0, 1))
    assert sum(len(block.audio) for block in blocks) == 10
    assert "channel count" in source.warnings[0]


@pytest.mark.parametrize("magic", [b"RIFF", b"riff", b"FORM"])
def test_a_header_is_refused_because_it_would_shift_the_channels(magic):
    with pytest.raises(StreamsepError, match="arecord -t raw"):
        read_all([magic + bytes(100)], PcmFormat("s16le", 16_000, 6), (1, 2))


class Recorder:
    """Stands in for both the pipe and the clock: silence in bursts, of which ``head_start_s`` is there at once."""

    def __init__(self, burst_s, head_start_s=0.0):
        self.burst_bytes, self.head_start_s, self.n_read, self.now_s = round(burst_s * 16_000) * 4, head_start_s, 0, 1.0

    def read(self, _descriptor, n_bytes):
        n_written = (self.n_read // self.burst_bytes + 1) * self.burst_bytes
        self.now_s = max(self.now_s + 0.0002, 1 + n_written / 4 / 16_000 - self.head_start_s)
        n_bytes = min(n_bytes, n_written - self.n_read)
        self.n_read += n_bytes
        return bytes(n_bytes)

    def blocks(self, monkeypatch, duration_s):
        monkeypatch.setattr(stdin, "os", SimpleNamespace(read=self.read, isatty=lambda _: False))
        monkeypatch.setattr(stdin, "time", SimpleNamespace(perf_counter=lambda: self.now_s))
        source = StdinSource(PcmFormat("s16le", 16_000, 2), (0, 1))
        source.open(64)
        while (block := source.read()).sample < duration_s * 16_000:
            yield block


@pytest.mark.parametrize("burst_s", [0.004, 0.032])
def test_a_live_pipe_never_has_time_to_spare_and_keeps_its_block_length(monkeypatch, burst_s):
    assert {(block.spare_s, len(block.audio)) for block in Recorder(burst_s).blocks(monkeypatch, 5)} == {(0, 64)}


def test_a_long_burst_is_taken_in_bites_and_gives_no_time_to_spare(monkeypatch):
    blocks = list(Recorder(0.128).blocks(monkeypatch, 5))
    assert not any(block.spare_s for block in blocks)
    assert len(blocks) < 0.4 * 5 / 0.004


def test_a_backlog_is_caught_up_even_if_all_spare_time_is_spent(monkeypatch):
    recorder, spares_s = Recorder(0.004, head_start_s=3), []
    for block in recorder.blocks(monkeypatch, 25):
        recorder.now_s += block.spare_s
        spares_s.append(block.spare_s)
    assert sum(spares_s) > 3
    assert not any(spares_s[-250:])
    assert recorder.now_s == pytest.approx(1 + 25 - 3, abs=0.01)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("s16le", "s16le"), (" S16_LE", "s16le"), ("S24_3LE", "s24le"), ("S24_LE", "s24-32le"), ("FLOAT_LE", "f32le")],
)
def test_the_format_may_be_spelt_as_arecord_does(name, encoding):
    assert PcmFormat.parse(f"{name}:16000:6 ") == PcmFormat(encoding, 16_000, 6)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text() | st.sampled_from([*FORMATS, "16000", "8", "0", "-1", "²", "9" * 5000]), max_size=4))
def test_any_format_is_parsed_or_refused_in_one_line(parts):
    try:
        pcm = PcmFormat.parse(":".join(parts))
    except StreamsepError as error:
        assert "\n" not in str(error)
    else:
        assert pcm.encoding in FORMATS
        assert 1 <= pcm.n_channels <= 256
