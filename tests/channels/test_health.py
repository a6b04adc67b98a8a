from functools import cache

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve, lfilter, resample_poly

from streamsep._channels.health import ChannelHealth
from streamsep._kernels import levels
from tests.support import SHARED, need

RATE, HOP = 16_000, 512
SECONDS = 14
TIME_S = np.arange(SECONDS * RATE) / RATE


@cache
def voice(seed):
    """Syllables of coloured noise, with pauses, at unit power."""
    rng = np.random.default_rng(seed)
    syllables = [np.hanning(rng.integers(2000, 5000)) * rng.choice([0, 0.3, 1, 1]) for _ in range(SECONDS * 8)]
    sound = np.concatenate(syllables)[: len(TIME_S)] * lfilter([1], [1, -0.9], rng.standard_normal(len(TIME_S)))
    return sound / sound.std()


def room(n_mics):
    return eight_microphones()[:, :n_mics].copy()


@cache
def eight_microphones():
    n_mics = 8
    rng = np.random.default_rng(0)
    mixture = 3e-4 * rng.standard_normal((len(TIME_S), n_mics))
    for seed in (1, 2):
        response = 0.02 * rng.standard_normal((2000, n_mics)) * np.exp(-np.arange(2000) / 400)[:, None]
        response[seed * np.arange(n_mics), np.arange(n_mics)] += 1
        mixture += 0.02 * fftconvolve(voice(seed)[:, None], response, axes=0)[: len(TIME_S)]
    return mixture


def watch(audio, labels=None):
    """Every change as (time_s, channel, cause or None), and every warning that was ever given."""
    health, changes, warnings = ChannelHealth(audio.shape[1], labels), [], set()
    for stop in range(HOP, len(audio) + 1, HOP):
        faults, rest = dict(health.faults), (health.unproven, health.warnings)
        changed = health.observe(audio[stop - HOP : stop].T.astype(np.float32))
        assert changed == ((faults, rest) != (health.faults, (health.unproven, health.warnings)))
        changes += [
            (stop / RATE, channel, health.faults.get(channel))
            for channel in sorted({*faults, *health.faults})
            if faults.get(channel) != health.faults.get(channel)
        ]
        warnings.update(health.warnings)
    return changes, warnings


def to_16_bits(audio):
    return np.round(audio * 32768) / 32768


WHITE = np.random.default_rng(5).standard_normal(len(TIME_S))
CLICKS = np.random.default_rng(6).random(len(TIME_S)) < 20 / RATE
# What the last channel turns into, given the good audio; the cause; the most seconds until it is found.
FAULTS = {
    "zeros": (lambda good: 0 * WHITE, "no signal", 0.1),
    "stuck": (lambda good: 0 * WHITE + 0.3, "stuck at one value", 0.1),
    "stuck, resampled": (lambda good: resample_poly(np.ones(3 * len(WHITE)), 1, 3, padtype="mean"), "stuck", 0.1),
    "copy": (lambda good: good[:, 0], "a copy of channel 0", 0.3),
    "inverted, scaled and rounded copy": (lambda good: to_16_bits(-0.3 * good[:, 0]), "a copy of channel 0", 0.3),
    "hiss": (lambda good: 0.3 * WHITE, "loud hiss", 0.1),
    "hiss over the speech": (lambda good: good[:, -1] + 0.2 * WHITE, "loud hiss", 0.1),
    "hum": (lambda good: good[:, -1] + 0.8 * np.sin(2 * np.pi * 50 * TIME_S), "loud hum", 0.4),
    "roar": (lambda good: 0.3 * lfilter([1], [1, -0.8], WHITE), "loud noise", 0.5),
    "own noise": (lambda good: 1e-3 * WHITE, "only its own noise", 2.2),
    "last bit": (lambda good: to_16_bits(2e-5 * WHITE), "only its own noise", 2.2),
    "crackle": (lambda good: good[:, -1] + 0.9 * CLICKS, "crackle", 1.2),
}


@pytest.mark.parametrize(("start_s", "n_mics"), [(0, 2), (0, 6), (4.01, 2), (4.01, 6)])
@pytest.mark.parametrize("name", FAULTS)
def test_a_bad_channel_is_left_out_once_and_taken_back_once(name, start_s, n_mics):
    spoil, cause, within_s = FAULTS[name]
    audio = room(n_mics)
    span = slice(int(start_s * RATE), 10 * RATE)
    audio[span, -1] = spoil(audio)[span]
    (found_s, bad, said), (back_s, back, nothing) = watch(audio)[0]
    if n_mics == 2 and cause.startswith("loud") and (start_s == 0 or name == "roar"):
        within_s = 2.2  # unless it tops all that came before, only speech tells which of two is wrong
    assert (bad, back, nothing) == (n_mics - 1, n_mics - 1, None)
    assert said.startswith(cause)
    assert start_s < found_s <= start_s + within_s
    assert 10.5 < back_s < 12.5


def test_several_faults_at_once_are_each_named():
    audio = room(8)
    audio[:, [0, 3]] = 0
    audio[:, 5] = audio[:, 2]
    audio[5 * RATE :, 7] = 0.3 * WHITE[5 * RATE :]
    changes, _ = watch(audio, labels=range(10, 18))
    assert [change[1:] for change in changes] == [
        (0, "no signal"),
        (3, "no signal"),
        (5, "a copy of channel 12"),
        (7, "loud hiss"),
    ]


def test_a_playback_channel_is_left_out():
    audio = room(5)
    audio[:, 4] = 0.03 * voice(9) + 3e-4 * WHITE
    assert [change[1:] for change in watch(audio)[0]] == [(4, "sound that is not from this room")]


def test_a_loose_contact_stays_out_for_longer_each_time():
    audio = room(4)
    audio[TIME_S % 2.8 < 0.2, 1] = 0
    assert [cause for _, _, cause in watch(audio)[0]] == ["no signal", None, "no signal"]


def test_a_channel_comes_back_in_a_quiet_room():
    audio = 1e-3 * np.random.default_rng(0).standard_normal((6 * RATE, 4))
    audio[RATE : 2 * RATE, 2] = 0
    assert [cause for _, _, cause in watch(audio)[0]] == ["no signal", None]


def test_one_channel_always_stays():
    changes, _ = watch(np.tile(room(2)[:, :1], 4))
    assert [channel for _, channel, _ in changes] == [1, 2, 3]


def near_talker(audio):
    talker = np.resize(voice(7), len(audio)) * 5 * audio.std() * (np.arange(len(audio)) > len(audio) / 3)
    return audio + np.stack([np.roll(talker, 9 * mic) * (0.1 if mic else 1) for mic in range(audio.shape[1])], 1)


def lost_samples(audio):
    rng = np.random.default_rng(0)
    audio = audio.copy()
    audio[rng.integers(len(audio), size=20), rng.integers(audio.shape[1], size=20)] = 0
    audio[RATE : RATE + 200, 0] = 0
    return audio


HARMLESS = {
    "as it is": lambda audio: audio,
    "gains 10 dB apart": lambda audio: audio * np.resize([1, 0.316, 1, 1, 0.316], audio.shape[1]),
    "offsets": lambda audio: audio + np.linspace(-0.2, 0.2, audio.shape[1]),
    "clipping": lambda audio: np.clip(audio, -audio.std(), audio.std()),
    "a mute": lambda audio: audio * (np.arange(len(audio)) // RATE % 3 != 1)[:, None],
    "near the last bit": lambda audio: to_16_bits(audio * 1e-4 / audio.std()),
    "integer scale": lambda audio: audio * 32768,
    "a talker at one microphone": near_talker,
    "lost samples": lost_samples,
}


@pytest.mark.parametrize("n_mics", [2, 6])
@pytest.mark.parametrize("name", HARMLESS)
def test_what_is_harmless_is_no_fault(name, n_mics):
    assert watch(HARMLESS[name](room(n_mics)))[0] == []


@pytest.mark.parametrize("name", HARMLESS)
def test_real_recordings_have_no_fault(name):
    paths = sorted((SHARED / "data" / "recordings").glob("*.wav"))
    need(paths, "needs the shared recordings")
    for path in paths:
        assert watch(HARMLESS[name](soundfile.read(path)[0]))[0] == [], path.name


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda good: good, []),
        (lambda good: np.clip(good, -0.05, 0.05), ["channel 2 clips"]),
        (lambda good: 0.25 * good, ["channel 2 is much weaker"]),
        (lambda good: 4 * good, ["channel 2 is much stronger"]),
        (lambda good: good + 0.2, ["channel 2 has a large DC offset"]),
        (lambda good: -good, ["channel 2 seems to have its polarity reversed"]),
    ],
)
def test_lesser_troubles_are_warnings(spoil, expected):
    audio = room(4)
    audio[:, 1] = spoil(audio[:, 1])
    changes, warnings = watch(audio, labels=[1, 2, 3, 4])
    assert changes == []
    assert len(warnings) == len(expected)
    assert all(map(str.startswith, warnings, expected))


def test_clipping_is_seen_through_a_resampler():
    loud = np.clip(resample_poly(20 * room(3), 3, 1), -1, 1)
    assert "channel 0 clips; lower the input gain" in watch(resample_poly(loud, 1, 3))[1]


def test_the_kernels_agree_with_numpy():
    samples = (room(5)[RATE : RATE + HOP].T + 0.1).astype(np.float32, order="C")
    exact = samples.astype(float)
    means, variances, gram = levels.moments(samples)
    np.testing.assert_allclose([means, variances], [exact.mean(axis=1), exact.var(axis=1)])
    np.testing.assert_allclose(gram, np.diff(exact) @ np.diff(exact).T / HOP)

    levels_db, _, n_constant, likeness = levels.levels(means, variances, gram, 1e-8, 1e-20)
    np.testing.assert_allclose(levels_db, 10 * np.log10([variances, gram.diagonal()]))
    assert n_constant == 0
    assert likeness == pytest.approx(np.tril(gram**2 / np.outer(gram.diagonal(), gram.diagonal()), -1).max())

    gains_db, peers = np.arange(10.0).reshape(2, 5), np.array([True, True, False, True, False])
    plain = levels_db - gains_db
    spread_db = (plain.max(axis=1) - plain[:, peers].min(axis=1)).max()
    assert levels.widest_spread(levels_db, gains_db, peers) == pytest.approx(spread_db)

    samples[3, :4] = -0.5
    ceilings, counts = np.zeros(5), np.zeros(5)
    levels.count_clipping(samples, ceilings, counts, 0.98, 1.5, 4)
    np.testing.assert_array_equal(ceilings, np.abs(samples).max(axis=1))
    np.testing.assert_array_equal(counts, [0, 0, 0, 1, 0])
