"""Stateless tests for the symptoms of a bad channel. Levels are (n_hops, 2 bands, n_mics), in dB."""

from typing import NamedTuple

import numpy as np

from streamsep._kernels.levels import levels, moments
from streamsep._types import Flags, Floats, Integers

LOW, HIGH = 0, 1  # the bands: the signal without its mean, and its first difference
SILENCE_DB = -200.0
FAINT_DB = -84.0  # two steps of a 16-bit converter

_SILENCE = 10 ** (SILENCE_DB / 10)
_RIPPLE = 1e-8  # the variance that a resampler leaves on a constant signal, relative to its power
_COPY_RESIDUE = 1e-5  # a copy's relative residual power; the closest real pairs seen, 3 cm apart, leave 1000 times more
_ROUNDING = 2.0**-30  # what a scaled copy may differ by in the high band after rounding to 16 bits
_ALIKE = 0.99  # squared correlation from which a pair is worth a closer look
# A click has this share of a hop's high-band energy in this few samples. The pulses of a close, deep voice have less.
_CLICK_SAMPLES, _CLICK_SHARE = 6, 0.8
_MAX_LAG = 96  # 2 m of path, in samples
_HEARD = 0.45  # the peak cross-correlation of a shared sound; unrelated hiss reaches 0.2, hum against speech a bit more
_HISS_TILT_DB, _HUM_TILT_DB = -1.0, -26.0  # high band over low: white noise has +3, and a 125 Hz tone -26
_SIBILANT_TILT_DB = 3.8  # an "s" is steady for two hops too, but brighter than white noise
STEADY_DB = 2.0  # a steady level varies by less. Hum wavers by 1 dB, as a hop holds no whole number of its periods
SPEECH_DB = 3.0  # the least standard deviation of speech's level; four people at once give more, room noise half of it
_SMOOTH = 0.4  # the least correlation of speech's level between hops: syllables last for several hops, clicks do not
_DEAF, _HEARING = 0.25, 0.5  # thresholds on a channel's level deviation over the room's; they differ for hysteresis
JUMP_DB = 10.0  # this far above the room, noise in one band is enough to spoil a channel
_UNRELATED, _FOLLOWING, AGREED = 0.35, 0.6, 0.8  # correlations of levels
APART_DB = 8.0  # a level this far from the room's is abnormal: twice what one array's microphones differ, whoever talks
SAME_ROOM_DB = 6.0  # a microphone that hears the same sound as before, or as the others, stays within this of its level
SHORT_HOPS = 48  # 1.5 s, which hold several syllables
N_REVIEWS = 3  # this many reviews, a second apart, must agree before a lasting problem is believed


class Leads(NamedTuple):
    """Each channel's level above the room's: its median in pauses, its overall median, and its 90th percentile."""

    pause_db: Floats
    middle_db: Floats
    high_db: Floats

    @property
    def has_near_talker(self) -> Flags:
        """Whether a channel leads only during speech. A gain would lead in pauses too, and a gate would fall behind."""
        return (self.high_db - np.maximum(self.pause_db, 0) > APART_DB) & (self.pause_db > -SAME_ROOM_DB)


class Hop:
    """What is measured in every hop of (n_mics, n_samples)."""

    def __init__(self, samples: Floats) -> None:
        self.samples = np.ascontiguousarray(samples, np.float32)
        self.means, variances, self.gram = moments(self.samples)
        self.levels_db, self.constant, self.n_constant, likeness = levels(
            self.means, variances, self.gram, _RIPPLE, _SILENCE
        )
        self.has_twins = likeness >= _ALIKE

    def band(self, band: int) -> Floats:
        """One band of the signal, (n_mics, n_samples or one fewer), with each channel scaled to unit energy."""
        centred = self.samples - self.means[:, None]
        sizes = np.sqrt(10 ** (self.levels_db[band, :, None] / 10) * self.samples.shape[1])
        unit: Floats = (np.diff(centred) if band == HIGH else centred) / sizes
        return unit


def room_level(levels_db: Floats, peers: Flags) -> Floats:
    """The lower median of ``peers`` along the last axis, kept with length 1. Half may be loud without moving it."""
    ordered = levels_db.compress(peers, axis=-1)
    ordered.sort()
    middle = (ordered.shape[-1] - 1) // 2
    return ordered[..., middle : middle + 1]


def leads(levels_db: Floats, peers: Flags) -> Leads:
    room_db = room_level(levels_db[:, LOW], peers)
    above_db, n_hops = levels_db[:, LOW] - room_db, len(levels_db)
    in_pauses_db = np.sort(above_db[np.argsort(room_db[:, 0])[: n_hops // 6]], axis=0)
    return Leads(in_pauses_db[len(in_pauses_db) // 2], *np.sort(above_db, axis=0)[[n_hops // 2, n_hops * 9 // 10]])


def mean_power_db(levels_db: Floats) -> float:
    return float(10 * np.log10(np.mean(10 ** (levels_db / 10))))


def copies(hop: Hop) -> tuple[Integers, Flags, Flags]:
    """Find channels that are scaled copies of earlier ones.

    Returns, for each channel, its first original, whether it is a copy, and whether it may be one that is too faint to
    tell.
    """
    power = hop.gram.diagonal() + _SILENCE
    explained = np.tril(hop.gram, -1) ** 2 / power  # [j, i]: the power of j that i accounts for
    squared_gain = explained / power
    may_be = power[:, None] - explained <= _COPY_RESIDUE * power[:, None] + _ROUNDING * (1 + squared_gain) / 2
    is_copy = may_be & (explained >= _ALIKE * power[:, None])
    return is_copy.argmax(axis=1), is_copy.any(axis=1), may_be.any(axis=1) & ~hop.constant


def is_click(hop: Hop, channel: int) -> bool:
    """Whether a few samples hold most of the hop's energy, and no other microphone heard them."""
    energies = np.sort(np.diff(hop.samples[channel].astype(np.float64)) ** 2)
    is_sharp = energies[-_CLICK_SAMPLES:].sum() > _CLICK_SHARE * energies.sum()
    return bool(is_sharp) and not others_hear(hop, channel, HIGH)


def others_hear(hop: Hop, channel: int, band: int) -> bool:
    """Whether the channel's sound is in another one too, at any delay: then it is a talker near this microphone."""
    spectra = np.fft.rfft(hop.band(band), hop.samples.shape[1] * 5 // 4)
    products = np.fft.irfft(spectra * spectra[channel].conj())
    correlations = np.abs(np.hstack([products[:, : _MAX_LAG + 1], products[:, -_MAX_LAG:]])).max(axis=1)
    correlations[channel] = 0
    return bool(correlations[~hop.constant].max() > _HEARD)


def kind_of_noise(levels_db: Floats) -> str:
    tilt_db = levels_db[HIGH] - levels_db[LOW]
    return "hiss" if tilt_db > _HISS_TILT_DB else "hum" if tilt_db < _HUM_TILT_DB else "noise"


def is_unlike_speech(levels_db: Floats) -> bool:
    """Whether the levels of one hop, (2,), are those of white noise or of hum."""
    tilt_db = levels_db[HIGH] - levels_db[LOW]
    return bool(_HISS_TILT_DB < tilt_db < _SIBILANT_TILT_DB or tilt_db < _HUM_TILT_DB)


def is_steady(levels_db: Floats) -> bool:
    return bool(np.ptp(levels_db) < STEADY_DB)


def is_speech(levels_db: Floats) -> bool:
    """Whether one channel's levels, (n_hops, 2), are modulated as by syllables."""
    for band_db in np.ascontiguousarray(levels_db.T):
        moves = band_db - band_db.sum() / len(band_db)
        energy = moves @ moves
        if energy > SPEECH_DB**2 * len(moves) and moves[1:] @ moves[:-1] > _SMOOTH * energy:
            rise_db = (moves - np.minimum.accumulate(moves)).max()
            fall_db = (np.maximum.accumulate(moves) - moves).max()
            if min(rise_db, fall_db) > max(rise_db, fall_db) / 3:  # a single step would only rise or fall
                return True
    return False


def follows(own_db: Floats, room_db: Floats) -> bool:
    """Whether a channel's levels rise and fall with the room's, in each band in which those move. Both (n_hops, 2)."""
    own, room = own_db - own_db.mean(axis=0), room_db - room_db.mean(axis=0)
    own_size, room_size = np.linalg.norm(own, axis=0), np.linalg.norm(room, axis=0)
    is_alike = (np.vecdot(own.T, room.T) > _FOLLOWING * own_size * room_size) & (own_size > _HEARING * room_size)
    return bool(is_alike[room_size > SPEECH_DB * np.sqrt(len(room))].all())


def deaf_channels(levels_db: Floats, used: Flags) -> list[tuple[int, int | None]]:
    """The channels whose level is constant while others hear speech, each with the band that noise drowns, if any."""
    deviations_db = levels_db.std(axis=0)
    if deviations_db.min() >= STEADY_DB:
        return []
    # The lower median of the others, which for a deaf channel is the upper median of all.
    room_deviations_db = -room_level(-deviations_db, used)
    is_flat = (deviations_db < np.minimum(_DEAF * room_deviations_db, STEADY_DB)) & (room_deviations_db > SPEECH_DB)
    found: list[tuple[int, int | None]] = []
    for channel in np.flatnonzero(is_flat.any(axis=0) & used).tolist():
        others = used & ~is_flat.any(axis=0)
        if not (others.any() and is_speech(room_db := room_level(levels_db, others)[..., 0])):
            continue
        is_drowned = is_flat[:, channel] & ((levels_db[..., channel] - room_db).mean(axis=0) > JUMP_DB)
        if is_drowned.any():
            found.append((channel, HIGH if is_drowned[HIGH] else LOW))
        elif (deviations_db[:, channel] < np.clip(_HEARING * room_deviations_db[:, 0], STEADY_DB, SPEECH_DB)).all():
            found.append((channel, None))
    return found


def agreement(levels_db: Floats) -> Floats:
    """The correlation of each two channels' levels, (n_mics, n_mics), with zeros on the diagonal."""
    moves = levels_db.mean(axis=1) - levels_db.mean(axis=(0, 1))
    moves /= np.linalg.norm(moves, axis=0) + 1e-9
    return np.asarray(moves.T @ moves * (1 - np.eye(moves.shape[1])))


def foreign_channels(levels_db: Floats, used: Flags) -> list[int]:
    """The channels that carry some other sound, such as playback, while the others agree on the room's."""
    channels = np.flatnonzero(used)
    if len(channels) < 3:
        return []
    best, levels_db = agreement(levels_db[..., channels]).max(axis=1), levels_db.mean(axis=1)[:, channels]
    if best.min() > _UNRELATED:
        return []
    agreed = (best > AGREED) & (levels_db.std(axis=0) > SPEECH_DB)
    if 2 * agreed.sum() <= len(channels):
        return []
    # A microphone with its own talker is uncorrelated too, but it never misses sound that the others hear.
    misses = np.percentile(levels_db - room_level(levels_db, agreed), 5, axis=0) < -APART_DB
    return [int(channel) for channel in channels[(best <= _UNRELATED) & misses]]
