import numpy as np
import pytest
import soundfile as sf

from streamsep._input import paced
from streamsep._input.paced import PacedSource
from streamsep._input.recording import Recording

RATE = 16_000


class Clock:
    now_s = 50.0

    def perf_counter(self):
        return self.now_s

    def sleep(self, duration_s):
        self.now_s += duration_s


@pytest.fixture
def play(tmp_path, monkeypatch):
    def start(n_samples, loop):
        audio = np.random.default_rng(0).uniform(-1, 1, (n_samples, 3)).astype(np.float32)
        sf.write(tmp_path / "in.wav", audio, RATE, "FLOAT")
        recordings.append(Recording([tmp_path / "in.wav"]))
        recordings[0].select((2, 0))
        source = PacedSource(recordings[0], loop=loop)
        source.open(64)
        return source, audio[:, [2, 0]], clock

    clock, recordings = Clock(), []
    monkeypatch.setattr(paced, "time", clock)
    yield start
    recordings[0].close()


def test_each_block_comes_when_its_last_sample_is_due(play):
    source, audio, clock = play(10_001, loop=False)
    blocks = []
    while block := source.read():
        blocks.append(block.audio)
        assert clock.now_s == pytest.approx(50 + (block.sample + len(block.audio)) / RATE)
        assert block.captured_s == pytest.approx(50 + block.sample / RATE)
    np.testing.assert_array_equal(np.concatenate(blocks), audio)


@pytest.mark.parametrize("n_samples", [5, 1000, 9001])
def test_a_loop_is_seamless_whatever_its_length(play, n_samples):
    source, audio, _ = play(n_samples, loop=True)
    played = np.concatenate([source.read().audio for _ in range(300)])
    np.testing.assert_array_equal(played, audio[np.arange(300 * 64) % n_samples])


def test_a_short_stall_is_caught_up_without_loss(play):
    source, audio, clock = play(RATE, loop=False)
    clock.sleep(0.5)
    np.testing.assert_array_equal(np.concatenate([block.audio for block in iter(source.read, None)]), audio)
    assert clock.now_s == pytest.approx(51)


def test_after_a_long_stall_it_goes_on_from_where_the_clock_is(play):
    source, audio, clock = play(5 * RATE, loop=False)
    source.read()
    clock.sleep(3)
    block = source.read()
    assert block.sample == pytest.approx(3 * RATE, abs=64)
    np.testing.assert_array_equal(block.audio, audio[block.sample :][:64])
