"""``Settings.reference = "nearest"``, for two people who each wear a microphone."""

from functools import cache

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from streamsep import Separator, Settings, StreamsepError, separate
from streamsep._acoustics.frames import N_FFT
from streamsep._acoustics.nearest import ReferenceSelector, nearness_db
from streamsep._demo.scene import voice
from streamsep._filtering.plan import RESAMPLER_REACH as REACH
from streamsep._filtering.streams import Streams, joined
from streamsep._kernels import tiles
from streamsep._signal.resampler import Resampler
from tests.filtering.test_full_band import hisses
from tests.rooms import RATE, level_db, si_sdr

NEAREST = Settings(reference="nearest")
TURNS = {0: [(0.3, 3.3), (7, 12)], 1: [(3.6, 6.6), (7, 12)]}
OWN = {0: 2, 1: 1}  # each talker's microphone; nobody wears the reference


def responses(own, seed):
    """(3, n_taps): a strong direct sound at one microphone, and a weak, later one at the others, with echoes."""
    taps = 0.012 * np.random.default_rng(seed).standard_normal((3, 2000)) * np.exp(-np.arange(2000) / 500)
    taps[:, :70] = 0
    for mic in range(3):
        taps[mic, 10 if mic == own else 50 + 9 * mic * (seed + 1) % 20] = 1 if mic == own else 0.15
    return taps


def covariance(taps):
    spectra = np.fft.rfft(taps, N_FFT)
    return tiles.pack((spectra[:, None] * spectra.conj())[None])


@cache
def panel():
    """The mixture (n_samples, 3), and each talker at each microphone, (2, n_samples, 3)."""
    times = np.arange(12 * RATE) / RATE
    images = []
    for talker, turns in TURNS.items():
        dry = voice(talker)[: len(times)] * np.any([(start < times) & (times < end) for start, end in turns], axis=0)
        heard = scipy.signal.fftconvolve(dry[:, None], responses(OWN[talker], talker).T, axes=0)
        images.append(0.03 * heard[: len(times)] / dry.std())
    return sum(images) + 1e-4 * np.random.default_rng(0).standard_normal(images[0].shape), np.array(images)


def live(audio, settings):
    """The output, and each speaker's channels in the order in which they had them."""
    separator, stretches, channels = Separator(RATE, audio.shape[1], settings), [], {}
    for block in np.array_split(audio, 100):
        stretches.append(separator.process(block))
        for speaker, channel in separator.channels.items():
            if channels.setdefault(speaker, [channel])[-1] != channel:
                channels[speaker].append(channel)
    return joined([*stretches, separator.flush()]), channels


def assert_clean_and_at_full_level(result, least_gain_db):
    (mixture, images), overlap = panel(), slice(7 * RATE, None)
    for talker, mic in OWN.items():
        truth, stream = images[talker, overlap, mic], result.speakers[talker + 1][overlap]
        assert si_sdr(truth, stream) > si_sdr(truth, mixture[overlap, mic]) + least_gain_db
        assert stream.std() == pytest.approx(truth.std(), rel=0.1)
    assert level_db(result.rest, 7, 12) < level_db(mixture[:, 0], 7, 12) - 15


@pytest.mark.parametrize("masking", [True, False])
def test_a_whole_file_gives_each_at_their_own_microphone_and_the_usual_rest(masking):
    result = separate(panel()[0], RATE, Settings(reference="nearest", masking=masking))
    usual = separate(panel()[0], RATE, Settings(masking=masking))
    assert (result.channels, usual.channels) == ({1: 2, 2: 1}, {})
    assert_clean_and_at_full_level(result, 12)
    assert_allclose(result.rest, usual.rest, atol=1e-5)


@pytest.mark.parametrize(("lookahead_ms", "least_gain_db"), [(4, 6), (500, 12)])
def test_live_each_gets_their_own_microphone_and_keeps_it(lookahead_ms, least_gain_db):
    result, channels = live(panel()[0], Settings(reference="nearest", lookahead_ms=lookahead_ms))
    assert channels == {1: [2], 2: [1]}
    assert_clean_and_at_full_level(result, least_gain_db)


def test_live_a_speaker_leaves_a_microphone_for_only_as_long_as_it_fails():
    audio = panel()[0].copy()
    audio[3 * RATE : 4 * RATE, 2] = 0
    channels = live(audio, NEAREST)[1]
    assert channels[2] == [1]
    assert len(channels[1]) == 3 and channels[1][::2] == [2, 2]


def test_channels_are_numbered_as_the_caller_has_them():
    audio = np.insert(panel()[0], 0, 0, axis=1)
    assert separate(audio, RATE, Settings(reference="nearest", loopback=(0,))).channels == {1: 3, 2: 2}
    assert separate(audio, RATE, NEAREST).channels == {1: 3, 2: 2}


@pytest.mark.parametrize(("gain", "n_late"), [(1, 0), (0.06, 0), (1, 300), (0.1, 300)])
def test_the_nearest_microphone_is_found_whatever_its_gain_and_delay(gain, n_late):
    taps = np.pad(responses(1, 0), ((0, 0), (0, n_late)))
    taps[1] = gain * np.roll(taps[1], n_late)
    assert nearness_db(covariance(taps)).argmax() == 1


def test_only_much_evidence_of_a_clearly_nearer_microphone_moves_a_speaker():
    def choose(gains, n_frames=100):
        return selector.choose([7], covariance(np.outer(gains, [1])), np.float32([n_frames]), (0, 2, 5))[0]

    selector = ReferenceSelector()
    assert [choose([1, 1, 1.1]), choose([1, 2, 1]), choose([1, 9, 1], n_frames=2), choose([1, 9, 1])] == [5, 5, 5, 2]


@pytest.mark.parametrize(("n_frames", "wanted"), [(6, 1), (100, 0)])
def test_a_newcomer_shares_a_microphone_only_on_good_evidence(n_frames, wanted):
    both = np.concatenate([covariance(np.outer(gains, [1])) for gains in ([4, 1], [1.5, 1])], axis=1)
    assert ReferenceSelector().choose([1, 2], both, np.float32([100, n_frames]), (0, 1)) == (0, wanted)


def test_a_class_that_was_someone_elses_does_not_move_a_speaker_at_once():
    selector = ReferenceSelector()
    steps = [(1, [9, 1]), (2, [1, 9]), (1, [1, 9]), (1, [1, 9])]
    chosen = [
        selector.choose([who], covariance(np.outer(gains, [1])), np.float32([100]), (0, 1)) for who, gains in steps
    ]
    assert chosen == [(0,), (1,), (0,), (1,)]


def test_the_high_band_comes_from_the_speakers_own_microphone():
    rate, sources = 48_000, hisses(48_000)
    far = 0.1 * np.roll(sources, 150, axis=1)
    mics = np.stack([far.sum(axis=0), sources[1] + far[0], sources[0] + far[1]])
    down, streams, parts = Resampler(rate, RATE, 3, REACH / RATE), Streams(rate, 3, REACH, delay=0), []
    for start in range(0, mics.shape[1], 960):
        block = np.s_[:, start : start + 960]
        streams.hold(mics[block])
        low = down.process(np.vstack([sources[block], mics[:1][block]]))
        speakers, rest = streams.give(low, (1, 2), 0, (2, 1)) if start else streams.give(low[:0], (), 0)
        parts.append([speakers.get(1, 0 * rest), speakers.get(2, 0 * rest), rest])
    *out, rest = np.concatenate(parts, axis=1)
    assert min(si_sdr(source[: len(own)], own) for source, own in zip(sources, out, strict=True)) > 25
    assert rest.std() < 0.1 * mics[0].std()


@pytest.mark.parametrize("fields", [{"reference": "loudest"}, {"reference": "nearest", "method": "paper"}])
def test_a_reference_that_cannot_be_given_is_refused(fields):
    with pytest.raises(StreamsepError, match="nearest"):
        Settings(**fields)
