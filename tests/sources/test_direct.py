"""The direct sound's evidence: bearings, and each one's share of a frame."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform

from bench.small_scene import Source, moving_scene
from streamsep._demo.scene import RATE, voice
from streamsep._sources import direct
from streamsep._sources.azimuth import Compass
from streamsep._sources.spacing import width_of
from streamsep._sources.trail import count_alternations


def listen(scene, gains=1):
    sound = direct.DirectSound(len(scene.mics_m))
    audio, step = (scene.mixture * np.float32(gains)).T, 4 * direct.HOP
    starts = range(0, audio.shape[1] - step - direct.HOP, step)
    frames = [sound.pick(audio[:, start : start + step + direct.HOP], 4)[0] for start in starts]
    return sound, frames, reduce(direct.CrossSpectra.plus, (each.summed() for each in frames))


def true_bearing(scene, degrees):
    place = [1.2 * np.cos(np.radians(degrees)), 1.2 * np.sin(np.radians(degrees)), 0.4]
    delays = np.linalg.norm(scene.mics_m - place, axis=1) * RATE / 343
    return delays - delays.mean()


@pytest.mark.parametrize("array", ["respeaker4", "line8"])
def test_the_bearing_is_the_delays_of_the_direct_sound_whatever_the_gains(array):
    scene = moving_scene([Source(voice(0), 52)], [(0, 0.3, 3)], 3, array=array)
    sound, _, cross_spectra = listen(scene, gains=np.geomspace(0.5, 2, len(scene.mics_m)))
    assert np.linalg.norm(sound.bearing(cross_spectra)[0] - true_bearing(scene, 52)) < 0.08 * sound.span


def test_the_span_of_an_array_is_learned_from_its_echoes():
    scene = moving_scene([Source(voice(0), 52)], [(0, 0.3, 6)], 6, array="uma8")
    assert listen(scene)[0].span == pytest.approx(np.linalg.norm(scene.mics_m[:, 0]) * RATE / 343, rel=0.25)


@pytest.mark.parametrize(("mics_m", "is_line"), [([[0, 0], [1, 0], [2, 0]], True), ([[0, 0], [1, 0], [0, 1]], False)])
def test_a_straight_array_is_known_by_its_distances(mics_m, is_line):
    assert (width_of(squareform(pdist(mics_m))) < direct.STRAIGHT_BELOW) == is_line


def test_a_frame_goes_to_the_bearing_that_it_comes_from():
    scene = moving_scene([Source(voice(1), 52)], [(0, 0.3, 3)], 3)
    sound, frames, _ = listen(scene)
    bearings = np.array([true_bearing(scene, degrees) for degrees in (52, 100, 230)])
    shares = [
        direct.shares(sound.likelihoods(each, bearings), each.weights, np.ones(3, bool))
        for each in frames
        if np.count_nonzero(each.weights) > 60
    ]
    assert_allclose(np.mean(shares, axis=0), [1, 0, 0], atol=0.15)


def test_geometry_turns_a_bearing_into_an_azimuth():
    scene = moving_scene([Source(voice(1), 247)], [(0, 0.3, 3)], 3)
    assert Compass(scene.mics_m).azimuth_deg([listen(scene)[2]] * 2) == pytest.approx(247, abs=3)


def test_only_quick_changes_of_source_are_alternations():
    assert count_alternations(np.array([0, 1, 10, 11]), np.array([5, 6, 13])) == 3
    assert count_alternations(np.array([0, 1, 100]), np.array([50, 51])) == 0
