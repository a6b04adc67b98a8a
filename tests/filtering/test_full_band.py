"""Above 16 kHz, with speakers that are perfectly separated at the analysis rate."""

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from streamsep._filtering.full_band import TOP_HZ, _high_pass
from streamsep._filtering.plan import RESAMPLER_REACH as REACH
from streamsep._filtering.streams import Streams
from streamsep._kernels.sharing import N_STATES, share_out
from streamsep._signal.resampler import Resampler
from tests.kernels.steps import alone
from tests.rooms import RATE, si_sdr


def hisses(rate):
    """(2, n_samples) of two who hiss in turn, ten times a second, after half a second of quiet."""
    times = np.arange(2 * rate) / rate
    is_on = (np.floor(times * 20) % 4 == [[0], [2]]) & (times > 0.5)
    return (0.1 * np.random.default_rng(0).standard_normal(is_on.shape) * is_on).astype(np.float32)


def separated(sources, rate, n_block, noise=0.0, ids_at=lambda _: (1, 2)):
    """Speakers 1 and 2, and the rest. No more input is ever held than the speakers were made from."""
    mixture = (sources.sum(axis=0) + noise).astype(np.float32)
    down, streams = Resampler(rate, RATE, 2, REACH / RATE), Streams(rate, 2, REACH, delay=0)
    parts = []
    for start in range(0, len(mixture), n_block):
        block, ids = slice(start, start + n_block), ids_at(start / rate)
        streams.hold(np.stack([-mixture[block], mixture[block]]))
        speakers, rest = streams.give(down.process(sources[:, block])[[each - 1 for each in ids]], ids, reference=1)
        parts.append([speakers.get(1, 0 * rest), speakers.get(2, 0 * rest), rest])
    out = np.concatenate(parts, axis=1)
    assert_allclose(out.sum(axis=0), mixture[: out.shape[1]], atol=1e-6)
    return out


@pytest.mark.parametrize("rate", [22_050, 44_100, 48_000, 192_000])
def test_each_speaker_gets_their_whole_band_with_no_more_delay_however_the_input_is_cut(rate):
    sources = hisses(rate)
    out = separated(sources, rate, n_block=rate // 250)
    assert sources.shape[1] - out.shape[1] <= 2 * REACH * rate / RATE
    assert min(si_sdr(source[: out.shape[1]], own) for source, own in zip(sources, out, strict=False)) > 20
    assert np.array_equal(out, separated(sources, rate, n_block=4999))


def test_steady_hiss_stays_in_the_rest():
    noise = 0.01 * np.random.default_rng(1).standard_normal(2 * 48_000)
    out = separated(hisses(48_000) * np.float32([[1], [0]]), 48_000, 960, noise)
    assert out[1].std() < 1e-6 and out[0, :20_000].std() < 1e-6
    low_hum = np.tile(0.1 * np.sin(np.arange(2 * 48_000) * 0.8), (2, 1)).astype(np.float32)  # 6.1 kHz
    above = scipy.signal.butter(8, 11_000, "highpass", fs=48_000, output="sos")
    left = scipy.signal.sosfilt(above, separated(low_hum, 48_000, 960, noise))[:, 24_000:].std(axis=1)
    assert left[2] > 2 * left[:2].sum()


def test_speakers_may_come_go_and_change_places():
    sources = hisses(48_000)
    out = separated(sources, 48_000, 192, ids_at=lambda time_s: [(), (1,), (2, 1), (2,)][int(2 * time_s)])
    for row, first_s, last_s in [(0, 0.6, 1.45), (1, 1.05, 1.95)]:
        span = slice(round(first_s * 48_000), round(last_s * 48_000))
        assert si_sdr(sources[row, span], out[row, span]) > 20
    assert si_sdr(sources[1, 24_000:47_000], out[2, 24_000:47_000]) > 20


def test_the_kernel_is_its_formula():
    rng = np.random.default_rng(0)
    streams, reference = rng.standard_normal((3, 500), np.float32), rng.standard_normal(500, np.float32)
    high, parts = reference - streams[2], np.r_[streams[:2], [streams[2] - streams[:2].sum(axis=0)]]
    sections = np.tile(scipy.signal.butter(2, TOP_HZ, "highpass", fs=48_000, output="sos"), (2, 1))
    *powers, high_power = scipy.signal.lfilter(
        [0.1], [1, -0.9], np.r_[scipy.signal.sosfilt(sections, parts), [high]] ** 2
    )
    floor = np.minimum.accumulate(np.minimum(high_power, 0.01))
    wanted = streams[:2] + high * (1 - floor / high_power) * np.array(powers[:2]) / sum(powers)
    states = np.zeros((3, N_STATES)), np.array([0, 0.01])
    alone(share_out)(streams, reference, _high_pass(TOP_HZ / 48_000), 0.1, 1.0, *states)
    assert_allclose(streams[:2], wanted, atol=1e-4)
