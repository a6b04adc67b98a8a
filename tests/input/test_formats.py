"""Files as sox and ffmpeg really write them, and files with no header."""

import os
import shutil
import socket
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamsep import StreamsepError
from streamsep._input.raw import PcmFormat
from streamsep._input.recording import Recording
from tests.support import need

RATE = 16_000
# Values that every format from 16 bits up holds exactly, and an odd count of them, which tempts writers to pad.
AUDIO = (np.random.default_rng(0).integers(-20_000, 20_000, (RATE + 1, 3)) / 32768).astype(np.float32)
PICTURE = ["-f", "lavfi", "-i", "color=s=16x16:d=1:r=2"]
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="needs any character in a name, and shell scripts")


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_wav(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", AUDIO, RATE)


def run(program, *arguments):
    need(shutil.which(program), f"needs {program}")
    return subprocess.run([program, *arguments], stdin=subprocess.DEVNULL, capture_output=True, check=True).stdout


def convert(name, *options):
    run("ffmpeg", "-i", "a.wav", *options, name)
    return name


def load(*names, raw=None):
    with Recording([Path(name) for name in names], raw and PcmFormat.parse(raw, "--raw")) as recording:
        assert recording.rate == RATE
        return recording.read(0, recording.n_samples), recording.warnings


def assert_exact(*names, raw=None):
    audio, warnings = load(*names, raw=raw)
    np.testing.assert_array_equal(audio, AUDIO)
    assert warnings == []


def cut(name, share):
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(share * len(content))])


@pytest.mark.parametrize("encoding", ["f32le", "s16le", "s24le", "s32le"])
def test_raw_samples_are_read_in_the_format_given(encoding):
    assert_exact(convert("a.raw", "-f", encoding), raw=f"{encoding}:16000:3")


def test_raw_mono_files_are_the_microphones_of_one_recording():
    for mic in range(3):
        AUDIO[:, mic].tofile(str(mic))
    assert_exact("0", "1", "2", raw="f32le:16000:1")


def test_a_raw_file_that_does_not_fit_its_format_gets_a_warning():
    AUDIO.tofile("a.raw")
    assert "channel count" in load("a.raw", raw="f32le:16000:2")[1][0]


def test_a_header_is_not_taken_for_raw_samples():
    with pytest.raises(StreamsepError, match="leave out --raw"):
        load("a.wav", raw="s16le:16000:3")


@pytest.mark.parametrize("name", ["a.raw", "a.pcm", "a.ac3"])
def test_raw_samples_are_not_guessed_at(name):
    convert(name, "-f", "s16le")
    with pytest.raises(StreamsepError, match=r"--raw|could not decode"):
        load(name)


@pytest.mark.parametrize("kind", ["w64", "caf"])
@pytest.mark.parametrize("encoding", ["-b 16", "-b 24", "-e float -b 32"])
def test_the_headers_that_sox_repeats_in_a_pipe_are_not_taken_for_sound(kind, encoding):
    Path("piped").write_bytes(run("sox", "a.wav", *encoding.split(), "-t", kind, "-"))
    assert_exact("piped")


@pytest.mark.parametrize("kind", ["w64", "caf"])
def test_what_a_killed_sox_left_in_a_pipe_is_read(kind):
    Path("piped").write_bytes(run("sox", "a.wav", "-t", kind, "-"))
    cut("piped", 0.7)
    audio, [warning] = load("piped")
    assert len(audio) > 0.6 * RATE and "true length" in warning
    np.testing.assert_array_equal(audio, AUDIO[: len(audio)])


@pytest.mark.parametrize("kind", ["w64", "caf"])
def test_what_ffmpeg_wrote_into_a_pipe_is_read_without_it(kind, monkeypatch):
    Path("piped").write_bytes(run("ffmpeg", "-i", "a.wav", "-c:a", "pcm_s24le", "-f", kind, "-"))
    monkeypatch.setenv("PATH", "")
    np.testing.assert_array_equal(load("piped")[0], AUDIO)


@pytest.mark.parametrize("program", ["sox", "ffmpeg"])
def test_a_finished_w64_is_read_exactly(program):
    run(program, *["-i"] * (program == "ffmpeg"), "a.wav", "a.w64")
    assert_exact("a.w64")


def test_markers_after_the_samples_of_a_w64_are_not_taken_for_sound():
    soundfile.write("a.w64", AUDIO, RATE)
    content = Path("a.w64").read_bytes()
    markers = bytes(range(16)) + struct.pack("<Q", 24 + 400) + b"x" * 400
    Path("a.w64").write_bytes(content + bytes(-len(content) % 8) + markers)
    assert_exact("a.w64")


@pytest.mark.parametrize("data_bytes", [0, 24, 24 + 7200])
def test_a_w64_whose_size_is_unfilled_or_stale_is_read_whole(data_bytes):
    soundfile.write("a.w64", AUDIO, RATE)
    content = bytearray(Path("a.w64").read_bytes())
    struct.pack_into("<Q", content, content.index(b"data") + 16, data_bytes)
    Path("a.w64").write_bytes(content)
    audio, [warning] = load("a.w64")
    np.testing.assert_array_equal(audio, AUDIO)
    assert "true length" in warning


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.m4a", ["-af", "channelmap=0|1|2:3.0", "-c:a", "alac"]),
        ("a.wv", []),
        ("a.mkv", [*PICTURE, "-c:v", "ffv1", "-c:a", "flac"]),
        ("a.mov", [*PICTURE, "-c:v", "mjpeg", "-c:a", "pcm_s24le"]),
    ],
)
def test_lossless_audio_comes_through_ffmpeg_unchanged(name, options):
    assert_exact(convert(name, *options))


def test_many_channels_keep_their_order_and_their_rate():
    audio = AUDIO[:16_000].reshape(-1, 16)
    soundfile.write("a.wav", audio, 44_100)
    with Recording([Path(convert("a.mka", "-c:a", "pcm_s16le"))]) as recording:
        assert recording.rate == 44_100
        np.testing.assert_array_equal(recording.read(0, recording.n_samples), audio)


@pytest.mark.parametrize("name", ["a.mp4", "a.aac"])
def test_lossy_audio_is_read_with_a_warning(name, capfd):
    audio, [warning] = load(convert(name, "-ac", "2"))
    assert audio.shape[1] == 2 and len(audio) >= RATE and "lossy" in warning
    assert capfd.readouterr() == ("", "")


def test_mono_tracks_are_the_microphones_of_one_recording():
    split = "asplit=3[a][b][c];[a]pan=mono|c0=c0;[b]pan=mono|c0=c1;[c]pan=mono|c0=c2"
    assert_exact(convert("a.mov", "-filter_complex", split, "-c:a", "pcm_s16le"))


def test_stereo_tracks_that_each_hold_one_microphone_are_the_microphones():
    split = "asplit=3[a][b][c];[a]pan=stereo|c0=c0|c1=c0;[b]pan=stereo|c1=c1;[c]pan=mono|c0=c2"
    assert_exact(convert("a.mkv", "-filter_complex", split, "-c:a", "flac"))


def test_a_late_start_and_a_hole_keep_their_place_on_the_videos_timeline():
    shift = r"asetnsamples=1600:p=0,asetpts=PTS+(0.25+gte(T\,0.5))/TB"
    audio, _ = load(convert("a.mkv", *PICTURE, "-c:v", "ffv1", "-af", shift, "-c:a", "pcm_s16le"))
    silence = np.zeros((RATE, 3))
    expected = np.concatenate([silence[: RATE // 4], AUDIO[: RATE // 2], silence, AUDIO[RATE // 2 :]])
    np.testing.assert_array_equal(audio, expected)


def test_a_track_that_two_programs_of_a_broadcast_share_is_read_once():
    audio, warnings = load(convert("a.ts", "-ac", "1", "-program", "st=0", "-program", "st=0"))
    assert (audio.shape[1], len(warnings)) == (1, 1)


@pytest.mark.parametrize("n_channels", [3, 4, 5, 6, 7, 8])
@pytest.mark.parametrize(
    "writer", ["libvorbis", "libopus -mapping_family 1", "libopus -mapping_family 255", "sox", "libsndfile"]
)
def test_the_channels_of_an_ogg_file_come_in_the_order_in_which_they_were_recorded(n_channels, writer):
    hertz = 40 + 10 * np.arange(n_channels)  # low, for the channel that is taken for a subwoofer's
    soundfile.write("a.wav", tones := 0.3 * np.sin(2 * np.pi * np.outer(np.arange(RATE) / RATE, hertz)), RATE)
    layout = ["3.0", "quad", "5.0", "5.1", "6.1", "7.1"][n_channels - 3]
    if writer == "libsndfile":
        soundfile.write("a.ogg", tones, RATE)
    elif writer == "sox":
        run("sox", "a.wav", "a.ogg")
    else:
        unmoved = f"channelmap={'|'.join(map(str, range(n_channels)))}:{layout}"
        run("ffmpeg", "-i", "a.wav", "-af", unmoved, "-c:a", *writer.split(), "a.ogg")
    audio, warnings = load("a.ogg")
    assert np.abs(np.fft.rfft(audio, RATE, axis=0)).argmax(axis=0).tolist() == hertz.tolist()
    assert any("subwoofer" in each for each in warnings) == (n_channels >= 6)


def test_of_other_tracks_the_first_with_several_channels_is_read_and_named():
    audio, [warning] = load(convert("a.mka", "-map", "0", "-map", "0", "-ac:a:0", "1", "-c:a", "pcm_s16le"))
    np.testing.assert_array_equal(audio, AUDIO)
    assert "2 audio tracks, and only track 1" in warning


def test_a_cut_off_container_is_read_as_far_as_it_goes():
    cut(convert("a.mka", "-c:a", "pcm_s16le"), 0.7)
    audio, [warning] = load("a.mka")
    assert len(audio) > 0.6 * RATE and "cut off" in warning
    np.testing.assert_array_equal(audio, AUDIO[: len(audio)])


def test_a_container_without_its_index_or_without_sound_is_refused_with_the_cause():
    cut(convert("a.m4a"), 0.7)
    run("ffmpeg", *PICTURE, "-c:v", "ffv1", "film.mkv")
    for name, cause in (("a.m4a", "moov atom not found"), ("film.mkv", "no audio track")):
        with pytest.raises(StreamsepError, match=cause):
            load(name)


def test_without_ffmpeg_the_advice_is_to_convert_or_install_it(monkeypatch):
    convert("a.m4a")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(StreamsepError, match=r"give WAV.*install ffmpeg"):
        load("a.m4a")


@ON_LINUX
def test_an_ffmpeg_that_fails_half_way_gives_no_half_recording(tmp_path, monkeypatch):
    convert("a.mka", "-c:a", "pcm_s16le")
    Path("ffmpeg").write_text(f'#!/bin/sh\nulimit -f 64\nexec {shutil.which("ffmpeg")} "$@"\n')
    Path("ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(StreamsepError, match="has room"):
        load("a.mka")


@ON_LINUX
@pytest.mark.parametrize(
    "name",
    [
        "-version",
        "concat:b.mka|b.mka",
        "pipe:0",
        "12:30 $(a) 'b'\n%d.mka",
        os.fsdecode(b"caf\xe9.mka"),
        "misdetection possible.mkv",
        "\n  Stream #0:1: Audio: mp3",
    ],
    ids=ascii,
)
def test_a_name_means_nothing_to_ffmpeg(name):
    Path(convert("a.mka", "-c:a", "pcm_s16le")).rename(name)
    assert_exact(name)


def test_a_playlist_does_not_send_ffmpeg_to_the_network():
    need(shutil.which("ffmpeg"), "needs ffmpeg")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        Path("a.m3u8").write_text(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n")
        with pytest.raises(StreamsepError, match="not on whitelist"):
            load("a.m3u8")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_long_recording_is_not_held_in_memory():
    run("ffmpeg", "-stream_loop", "199", "-i", "a.wav", "-c:a", "pcm_s16le", "a.mka")
    tracemalloc.start()
    try:
        with Recording([Path("a.mka")]) as recording:
            np.testing.assert_array_equal(recording.read(199 * len(AUDIO), recording.n_samples), AUDIO)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 200 * AUDIO.nbytes / 10
