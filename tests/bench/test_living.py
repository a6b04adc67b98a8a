"""Scenes in which things move, and how their directions are scored."""

import importlib
from dataclasses import astuple, replace

import numpy as np
import pytest

import streamsep
from bench import meetings, quality
from bench.simulation import catalogue, life, meeting_room, scenes
from bench.simulation.scene_cache import cached
from bench.simulation.situations import SITUATIONS
from bench.simulation.small_scene import Source, moving_scene
from bench.tools import directions, scoring
from streamsep._demo.scene import voice
from tests.support import SHARED, need

SEED = 1  # of a meeting with few microphones, which is quick to make
HISS = np.random.default_rng(0).standard_normal(4 * scenes.RATE)


def heard_from_deg(audio, mics_m):
    """The direction in which the microphones' phases agree best."""
    spectra = np.fft.rfft(audio, axis=0)
    hertz = np.fft.rfftfreq(len(audio), 1 / scenes.RATE)
    angles = np.deg2rad(np.arange(0, 360, 2))
    leads_s = np.c_[np.cos(angles), np.sin(angles)] @ mics_m[:, :2].T / 343
    beams = np.einsum("fm,fam->fa", spectra / np.abs(spectra), np.exp(-2j * np.pi * hertz[:, None, None] * leads_s))
    return 2 * np.argmax(np.sum(np.abs(beams) ** 2, axis=0))


@pytest.mark.parametrize(
    "name", ["walk-respeaker4", "robot-wide4", "seats-wide4", "clatter-wide4", "radio-wide4", "playback-respeaker4"]
)
def test_living_scenes_are_those_of_the_acceptance_scripts(name, monkeypatch):
    need(SHARED.is_dir(), "needs the shared scenes")
    monkeypatch.syspath_prepend(SHARED / "acceptance")
    theirs = importlib.import_module("life")
    assert {key: astuple(each)[1:] for key, each in SITUATIONS.items()} == {
        key: astuple(each)[1:] for key, each in theirs.SITUATIONS.items()
    }
    key, array = name.split("-")
    short = {"duration_s": 14, "n_talkers": 2}
    monkeypatch.setitem(theirs.SITUATIONS, key, replace(theirs.SITUATIONS[key], **short))
    expected, scene = (
        theirs._build(key, array, 3),
        life.build(replace(SITUATIONS[key], **short), scenes.ARRAYS[array], 3),
    )
    np.testing.assert_array_equal(scene.mixture, expected.mixture)
    np.testing.assert_array_equal(scene.images, expected.images)
    assert (scene.turns, scene.azimuths_deg) == (expected.turns, expected.azimuths_deg)


def test_only_scenes_in_which_all_start_at_once_get_a_warm_up_and_only_live():
    names = ("pair-uma8", "paper-2-360", "party-uma8", "table-uma8", "command-uma8", "meeting-uma8")
    assert [scoring.warm_up_s(name, causal=True) for name in names] == [10, 10, 10, 0, 0, 0]
    assert not any(scoring.warm_up_s(name, causal=False) for name in names)


def test_scenes_whose_noises_are_missing_are_not_among_the_usual_ones(monkeypatch, tmp_path):
    (tmp_path / "radio").mkdir()
    monkeypatch.setattr(scenes, "NOISES", tmp_path)
    assert {"walk-uma8", "radio-respeaker4", "clatter-respeaker4"} - set(catalogue.usual()) == {"clatter-respeaker4"}


def test_a_cached_scene_comes_back_whole_until_the_audio_changes(monkeypatch, tmp_path):
    for name in ("CACHE", "SPEECH", "NOISES"):
        monkeypatch.setattr(scenes, name, tmp_path / name)
    first, second = (moving_scene([Source(HISS, [(0, start), (1, 90)])], [(0, 0.25, 1)], 1) for start in (0, 40))
    cached("scene", lambda: first)
    np.testing.assert_equal(astuple(cached("scene", lambda: second)), astuple(first))
    scenes.NOISES.mkdir()
    (scenes.NOISES / "new.wav").touch()
    assert cached("scene", lambda: second) is second


@pytest.mark.parametrize(
    ("azimuth_deg", "array_moves", "at_the_end_deg"),
    [
        ([(1, 30), (2, 130)], {}, 130),
        (30, {"rotation_deg": [(1, 0), (2, 80)]}, 310),
        (30, {"carried_m": (lambda times_s: np.clip(times_s - 1, 0, 1) * 1.2 * np.cos(np.pi / 6), 0)}, 90),
    ],
    ids=["the source walks", "the array turns", "the array is carried"],
)
def test_sound_comes_from_where_its_track_says(azimuth_deg, array_moves, at_the_end_deg):
    scene = moving_scene([Source(HISS, azimuth_deg)], [(0, 0, 3)], 3, array="uma8", **array_moves)
    for time_s, expected_deg in ((0.5, 30), (2.5, at_the_end_deg)):
        start = int(time_s * scenes.RATE)
        assert directions.true_azimuths(scene, 0, np.array(time_s)) == pytest.approx(expected_deg)
        assert heard_from_deg(scene.mixture[start : start + 4096], scene.mics_m) == pytest.approx(expected_deg, abs=6)


def test_a_talker_who_turns_away_is_duller():
    scene = moving_scene([Source(HISS, 0, facing_deg=[(1, 0), (1.1, 180)])], [(0, 0, 2)], 2)
    facing, away = np.diff(scene.images[0, :, 0], prepend=0).reshape(2, -1)[:, 4000:].std(axis=1)
    assert away < 0.8 * facing


def test_a_noise_is_in_the_mixture_at_its_level_and_is_no_talker():
    knock = Source(np.pad(HISS[:8000], (16_000, 0)), 200, gain_db=-6)
    scene = moving_scene([Source(voice(0), 0)], [(0, 0, 2)], 2, noises=[knock])
    others = scene.mixture[:, 0] - scene.images[:, :, 0].sum(axis=0)
    assert len(scene.images) == 1
    assert others[16_000:24_000].std() == pytest.approx(scenes.SPEECH_RMS / 2, rel=0.05)
    assert others[:15_000].std() < scenes.SPEECH_RMS / 50


def test_directions_are_scored_against_where_a_talker_is_while_they_talk():
    talkers = [Source(HISS, [(1, 350), (1.5, 440)]), Source(HISS, 200)]
    scene = moving_scene(talkers, [(0, 0, 1), (1, 0, 0.7), (0, 2, 3)], 3)
    stuck = {7: 10.0}
    seen = [(0.5, stuck), (1.5, stuck), (2.5, stuck)]
    assert directions.live_errors(scene, seen, {0: 7}) == pytest.approx([20, None, 70])
    assert directions.final_errors(scene, stuck, {0: 7}) == pytest.approx([70, None])


def test_a_line_is_scored_against_the_mirror_image_of_someone_behind_it():
    scene = moving_scene([Source(HISS, 330)], [(0, 0, 1)], 1, array="wide4")
    assert directions.final_errors(scene, {1: 35.0}, {0: 1}) == pytest.approx([5])


def test_the_live_benchmark_scores_what_a_causal_separation_gives():
    scene = moving_scene([Source(voice(0), 40), Source(voice(1), 200)], [(0, 0.3, 3), (1, 3.3, 6)], 6, array="uma8")
    row = quality.measure_ours("table-uma8", scene, causal=True, masking=True, bss=False)
    streams = list(streamsep.separate(scene.mixture, scenes.RATE, causal=True).speakers.values())
    assert row["si_sdr"] == pytest.approx(scoring.judge(scene, streams)["si_sdr"], abs=0.01)
    assert "sir" not in row
    assert len(row["azimuth_errors"]) > 10
    assert np.median(row["azimuth_errors"]) < 10


def test_a_last_direction_is_scored_as_the_array_sees_it_after_a_later_turn():
    talkers = [Source(HISS, 100), Source(HISS, 200)]
    scene = moving_scene(talkers, [(0, 0, 1), (1, 2, 3)], 3, rotation_deg=[(1.2, 0), (1.8, 60)])
    assert directions.final_errors(scene, {1: 40.0, 2: 150.0}, {0: 1, 1: 2}) == pytest.approx([0, 10], abs=1e-6)


def test_meetings_and_their_scores_are_those_of_the_acceptance_scripts(monkeypatch):
    need(SHARED.is_dir(), "needs the shared scenes")
    monkeypatch.syspath_prepend(SHARED / "acceptance")
    theirs = importlib.import_module("meetings")
    expected, scene = theirs.make(SEED).scene, meeting_room.make(SEED).scene
    np.testing.assert_array_equal(scene.mixture, expected.mixture)
    streams = [scene.images[0, :, 0] + 0.6 * scene.images[1, :, 0], scene.mixture[:, 0] - scene.images[0, :, 0]]
    figures = theirs.judge(expected, streams)
    assert {key: meetings.judge(scene, streams)[0][key] for key in figures} == pytest.approx(figures, rel=1e-4)
