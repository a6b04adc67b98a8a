"""The canceller alone, in the demo's room."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import fftconvolve

from streamsep._channels.intake import N_HOP
from streamsep._demo.scene import RATE, response, scene_of, voice
from streamsep._loudspeaker.canceller import Canceller
from tests.rooms import level_db

N_SAMPLES = 12 * RATE
TIMES = np.arange(N_SAMPLES) / RATE


@cache
def talker():
    """Never pauses."""
    return scene_of([(0, 0, 12)], 12).mixture[:, ::4]


def played(index=2):
    return 0.5 * voice(index)[:N_SAMPLES] / np.abs(voice(index)).max()


def echo_of(sound, lag_s=0.01, seat=2):
    """10 dB above the talker."""
    late = np.r_[np.zeros(round(lag_s * RATE)), sound]
    echo = fftconvolve(late[:, None], response(seat)[:, ::4], axes=0)[:N_SAMPLES]
    return echo * 3.2 * talker().std() / echo.std()


def cancel(heard, loopback, mics=(0, 1), canceller=None):
    """Microphone 0 as the filters get it, and as the analysis does."""
    heard, loopback = (np.array(np.c_[each].T, np.float32) for each in (heard, loopback))
    canceller, live, analysed = canceller or Canceller(len(heard), len(loopback)), [], []
    for start in range(0, heard.shape[1], N_HOP):
        live.append(canceller.cancel(heard[:, start : start + N_HOP], loopback[:, start : start + N_HOP])[0])
        analysed.append(canceller.end_hop(mics)[0])
    return np.concatenate(live), np.concatenate(analysed[1:])


def removed_db(echo, loopback, start_s=8, end_s=12, **options):
    live, _ = cancel(talker() + echo, loopback, **options)
    return level_db(echo[:, 0], start_s, end_s) - level_db(live - talker()[:, 0], start_s, end_s)


@pytest.mark.parametrize(("lag_s", "level"), [(0, 1e-3), (0.2, 3e4)])
def test_the_echo_goes_under_a_talker_whatever_its_lag_and_the_loopbacks_level(lag_s, level):
    assert removed_db(echo_of(played(), lag_s), level * played()) > 23


@pytest.mark.parametrize("gain", [0.3, 3])
def test_a_change_of_volume_is_followed_within_a_fraction_of_a_second(gain):
    assert removed_db(echo_of(played() * np.where(TIMES < 9, 1, gain)), played(), 9.4, 10.4) > 15


def test_a_change_of_lag_and_place_is_learned():
    echo = np.where(TIMES[:, None] < 5, echo_of(played()), echo_of(played(), 0.1, seat=3))
    assert removed_db(echo, played(), 9) > 17


def test_distortion_is_cancelled_too():
    distorted = np.tanh(4 * played()) + played() ** 2
    linear_db = 10 * np.log10(1 - np.corrcoef(distorted, played())[0, 1] ** 2)
    assert removed_db(echo_of(distorted), played()) > 5 - linear_db


def test_two_loudspeakers_that_play_much_the_same_are_both_cancelled():
    left, right = played() + 0.4 * played(3), 0.6 * played() + played(3)
    assert removed_db(0.7 * (echo_of(left) + echo_of(right, seat=3)), np.c_[left, right]) > 16


def test_a_loopback_with_nothing_on_it_changes_no_sample_and_spoils_nothing_learned():
    hiss, canceller = 1e-4 * np.random.default_rng(0).standard_normal(N_SAMPLES), Canceller(2, 1)
    live, analysed = cancel(talker(), hiss, canceller=canceller)
    np.testing.assert_array_equal(live, talker()[:, 0])
    assert level_db(analysed - talker()[:-N_HOP, 0], 5, 11) < level_db(live, 5, 11) - 30
    cancel(talker() + echo_of(played()), played(), canceller=canceller)
    cancel(talker(), hiss * (TIMES < 6), canceller=canceller)
    assert removed_db(echo_of(played(3)), played(3), 0, 2, canceller=canceller) > 18


def test_a_loudspeaker_that_is_unplugged_is_not_played_into_the_output():
    echo = echo_of(played() * (TIMES < 8))
    live, _ = cancel(talker() + echo, played())
    assert level_db(live - talker()[:, 0], 8.5, 12) < level_db(talker()[:, 0], 8.5, 12) - 15


def test_the_path_outlasts_a_mute_of_the_microphones():
    echo, is_on = echo_of(played()), ((TIMES > 1) & (TIMES < 8) | (TIMES > 10))[:, None]
    live, _ = cancel((talker() + echo) * is_on, played())
    assert not live[8 * RATE + 64 : 10 * RATE].any()
    assert level_db(live - talker()[:, 0], 10.1, 11) < level_db(echo[:, 0], 10.1, 11) - 18


def test_a_broken_microphone_does_not_hinder_the_others():
    echo = echo_of(played())
    echo[:, 1] = np.random.default_rng(0).standard_normal(N_SAMPLES)
    assert removed_db(echo, played(), mics=(0,)) > 21


def test_the_cutting_of_a_hop_into_blocks_changes_nothing():
    heard, loopback = (np.array(np.c_[each].T, np.float32) for each in (talker() + echo_of(played()), played()))
    whole, cut = Canceller(2, 1), Canceller(2, 1)
    for start in range(0, 60 * N_HOP, N_HOP):
        spans = [slice(start + first, start + stop) for first, stop in ((0, N_HOP), (0, 64), (64, 256), (256, N_HOP))]
        blocks = [cut.cancel(heard[:, span], loopback[:, span]) for span in spans[1:]]
        np.testing.assert_array_equal(np.hstack(blocks), whole.cancel(heard[:, spans[0]], loopback[:, spans[0]]))
        np.testing.assert_array_equal(cut.end_hop((0, 1)), whole.end_hop((0, 1)))
    assert not np.array_equal(blocks[0], heard[:, spans[1]])
