"""Both halves of the live checks together, without the separation behind them."""

import numpy as np
import pytest

from bench.simulation import damage
from streamsep._channels.intake import N_HOP, Intake
from tests.mishaps import CHANGE_S, RATE, error_db, far_apart, four


def listen(audio, n_hops=8, *, is_nearest=False):
    """What the filters get, what the analysis gets, and all that was said. Channels are labelled from 1."""
    intake = Intake(RATE, audio.shape[1], 0, range(1, 1 + audio.shape[1]), is_nearest=is_nearest)
    filtered, analysed, said = [], [], {}
    for start in range(0, len(audio) - n_hops * N_HOP + 1, n_hops * N_HOP):
        batch = intake.clean(audio[start : start + n_hops * N_HOP])
        for hop in np.split(batch, n_hops, axis=1):
            filtered.append(intake.calibrate(hop))
            said |= {f"{event.channel + 1}: {event.detail}": None for event in intake.check(hop, start)}
        analysed += [each for each, _ in intake.review.take(batch, intake.mics)]
        said |= dict.fromkeys(intake.warnings)
    return np.hstack(filtered).T, np.hstack(analysed).T, list(said)


@pytest.mark.parametrize("make", [four, lambda: far_apart(are_worn=False)], ids=["array", "far"])
def test_stable_microphones_are_neither_touched_nor_blamed(make):
    audio = make()
    filtered, analysed, said = listen(audio, n_hops=3)
    assert said == []
    np.testing.assert_array_equal(filtered, audio[: len(filtered)])
    np.testing.assert_array_equal(analysed, filtered)


@pytest.mark.parametrize(
    ("spoil", "mics", "most_db"),
    [
        (lambda audio, mics: damage.regained(audio, mics, 3, CHANGE_S), [2], -38),
        (lambda audio, mics: damage.regained(audio, mics, -6, CHANGE_S), [1, 2], -38),
        (lambda audio, mics: damage.regained(audio, mics, 5, CHANGE_S - 1, 4), [3], -32),
        (lambda audio, mics: damage.cut(audio, mics, "lowpass", 1500, CHANGE_S), [1], -22),
        (lambda audio, mics: damage.cut(audio, mics, "highpass", 200, CHANGE_S), [3], -22),
    ],
    ids=["step", "two down", "ramp", "treble", "bass"],
)
def test_a_change_of_gain_or_response_is_undone_within_seconds_and_named(spoil, mics, most_db):
    filtered, analysed, said = listen(spoil(four(), mics))
    assert error_db(filtered, four(), from_s=CHANGE_S + 4) < most_db
    assert error_db(analysed, four(), from_s=CHANGE_S + 4) < most_db
    assert [each.split(" changed")[0] for each in said] == [f"channel {mic + 1}" for mic in mics]


def test_the_analysis_waits_while_a_step_is_in_doubt():
    filtered, analysed, _ = listen(damage.regained(four(), [2], 6, 7.2))
    assert error_db(analysed, four()) < -30 < error_db(filtered, four())


@pytest.mark.parametrize("n_hops_left", [2.5, 4.5])
def test_a_step_late_in_a_batch_does_not_reach_the_analysis(n_hops_left):
    at_s = (28 * 8 - n_hops_left) * N_HOP / RATE
    analysed = listen(damage.regained(four(), [2], 3, at_s))[1]
    span = slice(round(at_s * RATE), 28 * 8 * N_HOP)
    assert error_db(analysed[span], four()[span]) < -20


def test_ticks_are_named_and_taken_out():
    audio = damage.with_ticks(four())
    filtered, analysed, (warning,) = listen(audio)
    assert "ticks" in warning
    assert error_db(filtered, four(), from_s=1) < error_db(audio, four()) - 5
    assert error_db(analysed, four(), from_s=1) < error_db(audio, four()) - 8


def test_when_the_reference_changes_the_others_follow_it():
    audio = damage.regained(four(), [0], -4, CHANGE_S)
    filtered, analysed, _ = listen(audio, n_hops=2)  # as when the analysis is in a hurry
    assert error_db(analysed, filtered, from_s=CHANGE_S + 2) < -38
    np.testing.assert_array_equal(filtered[:, 0], audio[: len(filtered), 0])
    assert error_db(filtered, damage.regained(four(), [0, 1, 2, 3], -4, CHANGE_S), from_s=CHANGE_S + 2) < -38


def test_a_new_order_of_the_channels_is_named():
    (warning,) = listen(damage.reordered(four(), [0, 3, 1, 2], 11))[2]
    assert "order" in warning
    assert "channels 2, 3, 4 now seem to carry the microphones of channels 4, 2, 3" in warning


def test_channels_on_another_clock_are_named():
    (warning,) = listen(damage.reclocked(four(), [2, 3], fast_ppm=80))[2]
    assert warning.startswith("the clock of channels 3, 4 drifts")


@pytest.mark.parametrize(("delay", "is_gated"), [(600, False), (0, False), (0, True)])
def test_a_processed_channel_is_left_out(delay, is_gated):
    said = listen(damage.with_processed(four(), delay, is_gated=is_gated))[2]
    assert [each[:12] for each in said if each[0].isdigit()] == ["1: processed"]


def test_stereo_that_differs_only_by_hiss_is_called_mono():
    audio = four()[: 8 * RATE, [0, 0]] * [1, 0.7] + 1e-3 * np.random.default_rng(0).standard_normal((8 * RATE, 2))
    fault, warning = listen(audio)[2]
    assert fault == "2: a copy of channel 1 with added noise"
    assert "mono" in warning


def test_microphones_that_never_give_a_sample_are_called_silent():
    (warning,) = listen(np.zeros((6 * RATE, 2)))[2]
    assert warning.startswith("channels 1, 2 have been silent")


def test_a_microphone_for_each_person_gets_a_suggestion_and_no_correction():
    audio = far_apart(are_worn=True)
    filtered, _, (warning,) = listen(audio)
    assert "--reference nearest" in warning
    assert "gain" not in warning
    np.testing.assert_array_equal(filtered, audio[: len(filtered)])
    assert listen(audio, is_nearest=True)[2] == []
