import numpy as np

from streamsep._monitor.ticks import Ticker
from streamsep._wire.format import Message


def feed(ticker, sample, values, n_samples=320):
    """One block, in which each stream holds a constant. ``None`` is the rest."""
    header = {"run": "a", "rate": 16_000, "sample": sample, "active": False}
    messages = [Message("audio", "lab", header, key, np.full(n_samples, value, "f4")) for key, value in values.items()]
    return [tick for message in messages for tick in ticker.add(message)]


def test_the_mixture_is_the_sum_and_a_newcomer_starts_in_place():
    ticker = Ticker()
    assert feed(ticker, 0, {1: 0.5, None: 0.25}) == []
    (tick,) = feed(ticker, 320, {1: 0.5, 2: 0.125, None: 0.25})
    np.testing.assert_array_equal(tick.streams["2"], np.repeat([0, 0.125], 320))
    np.testing.assert_array_equal(tick.streams["mixture"], np.repeat([0.75, 0.875], 320))
    assert tick.levels_db()["1"] == -6.0


def test_a_speaker_who_leaves_within_a_tick_is_still_in_the_mixture():
    ticker = Ticker()
    feed(ticker, 0, {1: 0.5, None: 0.25})
    (tick,) = feed(ticker, 320, {None: 0.25})
    np.testing.assert_array_equal(tick.streams["mixture"], np.repeat([0.75, 0.25], 320))


def test_a_gap_ends_a_tick():
    ticker = Ticker()
    feed(ticker, 0, {None: 0.0})
    (tick,) = feed(ticker, 10**9, {None: 0.5})
    assert (tick.sample, tick.n_samples, tick.levels_db()["rest"]) == (0, 320, -120)


def test_audio_whose_rest_never_came_is_not_mixed_into_a_later_block():
    ticker = Ticker()
    feed(ticker, 0, {1: 0.5})
    (tick,) = feed(ticker, 320, {None: 0.25}, n_samples=640)
    assert set(tick.streams) == {"rest", "mixture"}
