"""Whether a doubtful group is a person: it is given a class on trial, and its separated stream is judged.

A person's stream is voiced speech at a pitch of its own, and comes from one direction at all frequencies. That of a
false group shares its pitch and its waveform with another stream. A fitted logistic regression weighs these measures.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from streamsep._acoustics.activity_mask import activity_mask_from
from streamsep._acoustics.audio_history import HOP, AudioHistory
from streamsep._acoustics.frames import N_FFT
from streamsep._acoustics.model import Acoustics
from streamsep._diarization import network, vad
from streamsep._diarization.trials import Trial
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._signal import stft
from streamsep._types import Complexes, Floats

N_TILES, N_STEPS, PREVIEW_FRAMES = 64, 10, 96  # EM up to 4 kHz, for about half of the steps of the real separation
BINS = slice(24, N_TILES * WIDTH)  # from 94 Hz
HERTZ = np.arange(BINS.start, BINS.stop) * stft.RATE / N_FFT
PITCH_BINS, MIDDLE_BINS = slice(400), slice(220, 480)  # of those: up to 1.7 kHz, and from 1 to 2 kHz
PITCHES_HZ = np.geomspace(70, 400, 96)
SAME_PITCH = 2  # steps of those, which is 4%
RIPPLE_BINS, DIRECT_BINS = 61, 31  # the spans over which harmonics, and a covariance's echoes, average out
TINY = 1e-20


class Separation(NamedTuple):
    """Of a trial's sources, at the bins up to ``N_TILES``."""

    spectra: Complexes  # (n_sources, n_frames, n_bins)
    scms: Floats  # (n_sources, n_bins, n_mics**2), spatial covariance matrices that are whitened and packed


def is_person(audio: Floats, trial: Trial) -> bool:
    """``audio`` is the trial's stretch, (n_mics, n_samples)."""
    weights, inputs = network.fitted("verification"), verification_inputs(separated(audio, trial), trial)
    return bool(inputs @ weights["slopes"] + weights["bias"] > 0)


def separated(audio: Floats, trial: Trial) -> Separation:
    n_frames, n_sources = trial.heard.chances.shape
    model, history, times = Acoustics(len(audio), n_frames), AudioHistory(len(audio), n_frames), np.arange(n_frames)
    history.write(audio)
    model.preview(history.spectra(times[:PREVIEW_FRAMES]))
    model.push(times, history.spectra(times))
    model.set_sources(list(range(1, n_sources + 1)))
    model.start(activity_mask_from(*trial.heard, trial.is_noise), n_frames, afresh=True)
    for n_done in range(N_STEPS):
        if n_done == N_STEPS // 2:
            model.realign()
        model.improve(N_TILES)
    spectra = model.images(times, masking=True)[..., : BINS.stop].transpose(1, 0, 2)
    return Separation(spectra, tiles.untile(model.spatial_model().scms[:N_TILES, 1:]).mT)


def verification_inputs(separation: Separation, trial: Trial) -> Floats:
    """The measures of the candidate, which is the last source."""
    spectra = separation.spectra[..., BINS]
    powers = np.abs(spectra) ** 2
    whole = powers.sum(axis=0) + TINY
    # Each bin counts by its magnitude over that frequency's mean, so the loud low notes do not decide alone.
    loudness = np.sqrt(whole / whole.mean(axis=0))
    envelopes = np.mean((powers / whole.mean(axis=0)) ** 0.25, axis=2)
    return np.array(
        [
            *trial.measures,
            np.log(np.average(powers[-1] / whole, weights=loudness) + 1e-3),
            _likeness(spectra / np.sqrt(whole.mean(axis=0) * loudness)),
            _likeness(envelopes - uniform_filter1d(envelopes, 9, axis=1)),  # syllables, without the turns
            _speech(separation.spectra[-1]),
            *_in_pitch(powers, whole),
            *_in_place(separation.scms[:, BINS]),
        ]
    )


def _likeness(signals: Floats | Complexes) -> float:
    """The highest correlation of the last row with any other."""
    rows = signals.reshape(len(signals), -1)
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)
    products = np.vecdot(rows[:-1], rows[-1])
    return float(np.max(np.abs(products) if np.iscomplexobj(products) else products))


def _speech(spectra: Complexes) -> float:
    """How much of a stream the speech detector takes for speech."""
    padded = np.pad(spectra[:, None], ((0, stft.OVERLAP), (0, 0), (0, N_FFT // 2 + 1 - spectra.shape[1])))
    audio = stft.istft(padded, len(spectra) * HOP)[:, 0]
    return float(np.log1p(vad.SpeechDetector().probabilities(audio).sum()))


def _in_pitch(powers: Floats, whole: Floats) -> tuple[float, float]:
    """How harmonic the candidate is, and for how much of their common voiced time another has the same pitch."""
    ripple = np.log(powers[..., PITCH_BINS] + 1e-3 * whole[:, PITCH_BINS].mean(axis=1, keepdims=True))
    ripple -= uniform_filter1d(ripple, RIPPLE_BINS, axis=2)
    salience = ripple @ np.cos(2 * np.pi * HERTZ[PITCH_BINS, None] / PITCHES_HZ).astype(np.float32) / ripple.shape[2]
    harmonicity, pitches, levels = salience.max(axis=2), salience.argmax(axis=2), np.sqrt(powers.sum(axis=2)) + TINY
    voicing = np.sqrt(levels) * np.maximum(harmonicity, 0)
    is_same = np.abs(pitches[:-1] - pitches[-1]) <= SAME_PITCH
    same = (voicing[:-1] * is_same) @ voicing[-1] / (voicing[:-1] @ voicing[-1] + TINY)
    return float(np.average(harmonicity[-1], weights=levels[-1])), float(same.max())


def _in_place(scms: Floats) -> tuple[float, float, float]:
    """How much of the candidate's covariance is direct sound, beside the others', and how like theirs it is."""
    n_mics = round(scms.shape[2] ** 0.5)
    centred = (scms - np.eye(n_mics, dtype=np.float32).ravel()) * np.sqrt(hermitian.counts_in_traces(n_mics)[:, 0])
    direct = uniform_filter1d(centred, DIRECT_BINS, axis=1)
    directness = (np.sum(direct**2, axis=(1, 2)) + TINY) / (np.sum(centred**2, axis=(1, 2)) + TINY)
    return float(np.log(directness[-1] / directness[:-1].mean())), _likeness(centred[:, MIDDLE_BINS]), _likeness(direct)
