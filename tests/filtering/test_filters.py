from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose

from streamsep._filtering import wiener
from streamsep._filtering.activity import STEP_S, Activity
from streamsep._filtering.convolver import Convolver, partition
from streamsep._filtering.plan import Plan, Routing
from streamsep._filtering.post_filter import PostFilter
from streamsep._filtering.router import Router
from streamsep._kernels import tiles
from streamsep._kernels.convolution import N_FADE, convolve
from streamsep._kernels.dynamics import limit
from streamsep._kernels.post_filter import apply_post_filter
from streamsep._kernels.ring import Ring, append
from streamsep._kernels.routing import route
from streamsep._signal.resampler import Resampler
from tests.kernels.steps import alone


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def convolved(convolver, audio, delay=0, first_block=0):
    ring, out = Ring(len(audio), 2048 + 128 + delay), np.zeros((audio.shape[1] // 64, len(convolver.filters), 64), "f4")
    for block in range(len(out)):
        alone(append)(ring, audio, 64 * block, 64 * block + 64)
        if block >= first_block:
            alone(convolve)(convolver, ring, delay, out[block])
    return np.hstack(out)


@pytest.mark.parametrize(("delay", "first_block"), [(0, 0), (37, 5), (100, 45)])
def test_the_convolver_is_plain_convolution_however_late_it_starts(delay, first_block):
    audio, taps = noise(3, 64 * 70), noise(2, 3, 2048, seed=1)
    convolver = Convolver(3)
    convolver.change(partition(taps), None)
    plain = np.pad(scipy.signal.fftconvolve(audio[None], taps, axes=2).sum(axis=1), ((0, 0), (delay, 0)))
    span = np.s_[:, 64 * first_block : 64 * 70]
    assert_allclose(convolved(convolver, audio, delay, first_block)[span], plain[span], atol=2e-3)


def test_a_change_of_filters_is_a_straight_fade():
    convolver, gain = Convolver(1), np.ones((1, 1, 1), np.float32)
    convolver.change(partition(3 * gain), partition(gain))
    out = convolved(convolver, np.ones((1, 640), np.float32))
    assert_allclose(out[0], np.minimum(1 + 2 * np.arange(640) / N_FADE, 3), atol=1e-4)


def test_routes_fade_and_the_sole_talker_gets_what_the_classes_leave():
    empty, mics, ring = Plan((0,)), noise(1, 640), Ring(1, 640)
    alone(append)(ring, mics, 0, 640)
    classes, out = 0.1 * noise(2, 640, seed=1), np.zeros((2, 640), np.float32)
    router = Router(empty)
    router.install(replace(empty, classes=(5, 6), routing=Routing((1, 2), ((5, 1), (6, 2)))))
    router.limiter[1:] = 1
    router.install(replace(empty, classes=(5, 6), routing=Routing((1, 2), ((5, 2), (6, 2)), sole_talker=1)))
    for start in range(0, 640, 64):
        alone(route)(router, classes[:, start : start + 64].copy(), ring, start, out, start)
    new, share = np.stack([mics[0] - classes.sum(axis=0), classes.sum(axis=0)]), np.minimum(np.arange(640) / N_FADE, 1)
    assert_allclose(out, classes + (new - classes) * share, atol=1e-5)
    assert_allclose(router.take_energies(), np.sum(out**2, axis=1), rtol=1e-4)


@pytest.mark.parametrize(("from_rate", "to_rate"), [(48000, 16000), (44100, 16000), (8000, 16000), (16000, 44100)])
def test_a_resampled_tone_is_on_time_however_it_is_cut(from_rate, to_rate):
    tone = np.sin(2 * np.pi * 1000 * np.arange(4000) / from_rate).astype(np.float32)[None]
    resampler = Resampler(from_rate, to_rate, 1, reach_s=10 / min(from_rate, to_rate), delay=7)
    out = np.hstack([resampler.process(part) for part in np.split(tone, [0, 1, 2, 500, 1777], axis=1)])[0]
    assert abs(len(out) - 4000 * to_rate / from_rate) < 30
    assert_allclose(out[60:], np.sin(2 * np.pi * 1000 * (np.arange(60, len(out)) - 7) / to_rate), atol=3e-3)


def test_the_causal_filter_solves_the_normal_equations():
    n_taps, delay = 32, 4
    responses = noise(3, 2, 6)  # sources, microphones, taps
    spectra = np.fft.rfft(responses, 2 * n_taps)[..., :-1]
    covariance = np.einsum("sif,sjf->ijf", spectra, spectra.conj())
    target = spectra[:1] * spectra[0, 0].conj()
    start = np.zeros((1, 2, n_taps), np.float32)
    ours = wiener.solve_causal(tiles.pack(covariance[None]), target.astype(np.complex64), delay, start, 40)

    system = np.block([[scipy.linalg.convolution_matrix(each, n_taps) for each in source] for source in responses])
    wanted = np.zeros(len(system))
    wanted[delay : delay + 6] = responses[0, 0]
    best = np.linalg.lstsq(system, wanted)[0]
    # The bin at half the rate is left out, so it is left out of the errors too.
    errors = [np.fft.rfft((system @ each - wanted).reshape(3, -1), 2 * n_taps)[:, :-1] for each in (ours.ravel(), best)]
    assert np.linalg.norm(errors[0]) < 1.05 * np.linalg.norm(errors[1])
    assert np.linalg.norm(errors[1]) < 0.8 * np.linalg.norm(spectra[0, 0])


@pytest.mark.parametrize("masking", [True, False])
def test_the_post_filter_gives_a_lone_talker_back_what_the_filters_lost(masking):
    """Speaker 1 reaches their stream at 0.7, and leaks 0.2 into the other's."""
    leaks = np.array([[0.7, 0.2, 0.1], [0.2, 0.7, 0.1]])
    classes = [np.outer(each, each) for each in leaks] + [1e-4 * np.eye(3), np.diag([0.1, 0.1, 1])]
    models = tiles.zeros(4, 9) + np.reshape(classes, (4, 9, 1)).astype(np.float32) / 30
    post_filter = PostFilter(16, masking=masking)
    post_filter.change(models, np.array([-1, -1]))
    talker = noise(64 * 100)
    out = np.zeros((100, 2, 64), np.float32)
    for heard, filtered in zip(talker.reshape(100, 1, 64), out, strict=True):
        alone(apply_post_filter)(post_filter, np.outer(leaks[0, :2], heard).astype(np.float32), heard, filtered)
    out = np.hstack(out)[:, 16:]
    assert np.std((out[0] - talker[:-16])[3200:]) < 0.03
    assert np.std(out[1, 3200:]) < 0.03


def test_the_limiter_bounds_loud_and_broken_outputs_and_leaves_others_alone():
    microphone = noise(64)
    outputs = np.stack([100 * microphone, microphone * np.nan, 0.5 * microphone])
    alone(limit)(outputs, microphone, np.array([0, 1, 1, 1], np.float32), np.zeros(3))
    assert 1 < outputs[0].std() < 2.5
    assert not outputs[1].any()
    assert np.array_equal(outputs[2], 0.5 * microphone)


def test_turns_are_dated_back_and_ignore_clicks_and_short_pauses():
    activity = Activity(rate=1000)
    activity.follow([7], [1.0], 0)
    powers = [0] * 5 + [1] + [0] * 4 + [1] * 10 + [0] * 5 + [1] * 5 + [0] * 30
    events = [event for n, power in enumerate(powers, 1) for event in activity.update([power], n * STEP_S * 1000)]
    assert [(event.type, event.sample) for event in events] == [("speech_started", 320), ("speech_ended", 960)]
