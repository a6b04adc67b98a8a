import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from bench.simulation import damage
from streamsep._demo.scene import scene_of
from streamsep._engine.api import InMemory
from streamsep._whole import clocks
from streamsep._whole.microphones import check_microphones
from streamsep._whole.reader import pieces
from tests.mishaps import CHANGE_S, RATE, error_db, far_apart, four
from tests.support import SHARED, need


def check(audio, rate=RATE):
    return check_microphones(InMemory(audio.astype(np.float32), rate), range(audio.shape[1]))


def mended(microphones):
    return np.concatenate(list(pieces(microphones.mended)))


def is_untouched(microphones):
    return isinstance(microphones.mended, InMemory) and not microphones.warnings and not microphones.events


def test_true_delays_between_far_microphones_are_left_alone():
    assert is_untouched(check(far_apart(are_worn=False)))


def test_real_recordings_are_left_alone():
    paths = sorted((SHARED / "data" / "recordings").glob("*"))
    need(paths, "needs the shared recordings")
    for path in paths:
        assert is_untouched(check(*soundfile.read(path))) != path.name.startswith("failing"), path.name


@pytest.mark.parametrize("factor", [1, 3])
def test_a_step_is_undone_from_its_very_moment(factor):
    audio, truth = (resample_poly(each, factor, 1) for each in (damage.regained(four(), [1], -6, CHANGE_S), four()))
    assert error_db(mended(check(audio, factor * RATE)), truth) < -40


def test_a_ramp_is_undone_from_before_it_was_noticed():
    assert error_db(mended(check(damage.regained(four(), [3], 4, 6, 8))), four()) < -32


def test_a_change_of_tone_is_undone():
    assert error_db(mended(check(damage.cut(four(), [2], "highpass", 200, CHANGE_S))), four()) < -22


@pytest.mark.parametrize(("mic", "for_s"), [(0, 0.02), (2, 4)])
def test_a_dropout_is_filled_for_that_stretch_only(mic, for_s):
    microphones = check(damage.silenced(four(), [mic], CHANGE_S, for_s))
    assert microphones.in_use == (0, 1, 2, 3)
    assert [(event.type, event.channel) for event in microphones.events] == [
        ("channel_fault", mic),
        ("channel_back", mic),
    ]
    start, stop = (event.sample for event in microphones.events)
    assert (start / RATE, stop / RATE) == pytest.approx((CHANGE_S, CHANGE_S + for_s), abs=0.02)
    errors = mended(microphones) - four()
    assert not np.delete(errors, slice(start, stop), axis=0).any()
    assert errors[start:stop, mic].std() < 0.4 * four()[start:stop, mic].std()


@pytest.mark.parametrize(
    ("groups", "factor"),
    [
        ([((2, 3), 0, 20)], 1),
        ([((2, 3), 0, 350)], 1),
        ([((2, 3), 0.1, -500)], 1),
        ([((2, 3), 0, 1000)], 1),
        ([((3,), 0.012, 0)], 1),
        ([((1,), -2, 200), ((2, 3), 0.4, -60)], 1),
        ([((1, 2, 3), 1, -200)], 3),
    ],
)
def test_other_clocks_are_measured(groups, factor):
    audio = four()
    for mics, late_s, fast_ppm in groups:
        audio = damage.reclocked(audio, mics, late_s, fast_ppm)
    found = clocks.find_clocks(InMemory(resample_poly(audio, factor, 1), factor * RATE), range(4)).known
    assert [each.mics for each in found] == [mics for mics, _, _ in groups]
    assert [each.offset_s for each in found] == pytest.approx([late_s for _, late_s, _ in groups], abs=0.001)
    assert [each.drift_ppm for each in found] == pytest.approx([fast_ppm for _, _, fast_ppm in groups], abs=1)


@pytest.mark.parametrize("fast_ppm", [1400, -2500])
def test_a_clock_that_cannot_be_put_right_is_named_and_not_called_corrected(fast_ppm):
    microphones = check(damage.reclocked(four(), [2, 3], 0, fast_ppm))
    assert microphones.clocks == ()
    assert any(each.startswith("the clock of channels 2, 3 seems to drift") for each in microphones.warnings)


def test_half_a_minute_of_offset_is_found_and_the_drift_measured_beyond_the_first_stretch(monkeypatch):
    monkeypatch.setattr(clocks, "STRETCH_S", 45)
    turns = [(turn % 4, 2.5 * turn, 2.5 * turn + 2.5) for turn in range(24)]  # no voice lasts longer without repeating
    audio = damage.reclocked(scene_of(turns, 60).mixture[:, :2], [1], -30, 100)
    (clock,) = clocks.find_clocks(InMemory(audio, RATE), range(2)).known
    assert (clock.offset_s, clock.drift_ppm) == (pytest.approx(-30, abs=0.001), pytest.approx(100, abs=1))


def test_a_processed_first_channel_is_neither_the_reference_nor_the_timeline():
    microphones = check(np.c_[damage.with_processed(four()), np.zeros(len(four()))])
    assert (microphones.in_use, microphones.clocks) == ((1, 2, 3, 4), ())
    assert "processed" in next(event.detail for event in microphones.events if event.channel == 0)
