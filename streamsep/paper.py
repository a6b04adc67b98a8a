"""The paper's method to the letter: one function for each step of its Algorithm 1.

Laufer-Goldshtein, Talmon and Gannot, "Data-Driven Source Separation Based on Simplex Analysis". Equation numbers are
the paper's, and the defaults are those of its section IV.

    spectra = stft(audio)
    speakers = istft(unmix(spectra, estimate_mixing(spectra).rtfs), len(audio))

Audio is (n_samples, n_mics) at 16 kHz. Spectra are (n_frames, n_mics, n_bins), and microphone 0 is the reference.
"""

from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
import scipy.linalg

from streamsep._diarization.simplex import find_vertices, recover_probabilities
from streamsep._errors import StreamsepError
from streamsep._signal.stft import RATE, istft, stft
from streamsep._types import Complexes, Flags, Floats

__all__ = [
    "Mixing",
    "correlation_matrix",
    "count_speakers",
    "decompose",
    "dominated_frames",
    "estimate_mixing",
    "estimate_rtfs",
    "find_vertices",
    "instantaneous_rtfs",
    "istft",
    "loud_frames",
    "observation_vectors",
    "recover_probabilities",
    "stft",
    "unmix",
    "unmixing_matrix",
]

_Array = TypeVar("_Array", bound=Floats | Complexes)

_N_AVERAGED = 3  # T + 1
_SIMPLEX_BAND_HZ = (0.0, 4500.0)  # where most of speech lies
_COUNTING_BAND_HZ = (500.0, 1500.0)  # the paper counts better on this narrower band
_COUNT_THRESHOLD = 0.12  # alpha: the middle of the range, 0.11 to 0.128, in which the paper counts without error
_DOMINANCE = 0.95  # beta
_QUIET_DB = 30.0  # the paper gives no figure; this drops pauses and keeps soft speech
_N_EIGENVALUES = 10  # as many as the paper plots
_RANK_TOLERANCE = 1e-6  # RTFs that differ by less are the same to single precision


@dataclass(frozen=True)
class Mixing:
    """What the method learns about a recording. Silence has no speakers.

    Attributes:
        rtfs: (n_speakers, n_mics, n_bins), each speaker's relative transfer function.
        probabilities: (n_frames, n_speakers), each speaker's share of each frame; 0 in frames dropped as quiet.
        eigenvalues: The leading ones in the counting band, largest first, as shares of the largest.
    """

    rtfs: Complexes
    probabilities: Floats
    eigenvalues: Floats


def estimate_mixing(spectra: Complexes, n_speakers: int | None = None) -> Mixing:
    """Algorithm 1 up to the RTFs. Time and memory grow with the square of the number of frames.

    Args:
        n_speakers: Skips counting. The result has fewer only if fewer frames than that hold any sound. A counted
            number stops at the number of microphones, which is the most that equation 27 can unmix.

    Raises:
        StreamsepError: The spectra have the wrong shape or are not finite, or ``n_speakers`` is below 1.
    """
    _check(spectra, n_speakers)
    loud = loud_frames(spectra)
    ratios = instantaneous_rtfs(spectra)[loud]
    eigenvalues, _ = decompose(correlation_matrix(observation_vectors(ratios, _COUNTING_BAND_HZ)))
    if n_speakers is None:
        n_speakers = min(count_speakers(eigenvalues), spectra.shape[1])
    n_speakers = min(n_speakers, len(ratios))

    probabilities = np.zeros((len(spectra), n_speakers))
    if n_speakers:
        _, points = decompose(correlation_matrix(observation_vectors(ratios)), n_speakers)
        probabilities[loud] = recover_probabilities(points, find_vertices(points))
    shares = _divide(eigenvalues, eigenvalues[:1])[:_N_EIGENVALUES]
    return Mixing(estimate_rtfs(spectra, dominated_frames(probabilities)), probabilities, shares)


def loud_frames(spectra: Complexes, quiet_db: float = _QUIET_DB) -> Flags:
    """Which frames hold speech, (n_frames,): those less than ``quiet_db`` below the loudest (section III-A)."""
    energy = np.sum(np.abs(spectra[:, 0]) ** 2, axis=1)
    loud: Flags = energy > energy.max(initial=0) * 10 ** (-quiet_db / 10)
    return loud


def instantaneous_rtfs(spectra: Complexes, n_averaged: int = _N_AVERAGED) -> Complexes:
    """Each other microphone over the reference, (n_frames, n_mics - 1, n_bins), from nearby frames (equation 17)."""
    products = spectra * spectra[:, :1].conj()
    sums = products.copy()
    for shift in range(1, n_averaged // 2 + 1):
        sums[shift:] += products[:-shift]
        sums[:-shift] += products[shift:]
    return _divide(sums[:, 1:], sums[:, :1].real)


def observation_vectors(ratios: Complexes, band_hz: tuple[float, float] = _SIMPLEX_BAND_HZ) -> Floats:
    """The real and imaginary parts of each frame's RTFs in a band, (n_frames, D), at unit length (equation 18)."""
    bins_per_hz = (ratios.shape[2] - 1) / (RATE / 2)
    band = ratios[:, :, round(band_hz[0] * bins_per_hz) : round(band_hz[1] * bins_per_hz)]
    stacked = band.reshape(len(band), band.shape[1] * band.shape[2])
    vectors: Floats = np.concatenate([stacked.real, stacked.imag], axis=1)
    return _divide(vectors, np.linalg.norm(vectors, axis=1, keepdims=True))


def correlation_matrix(observations: Floats) -> Floats:
    """W, (n_frames, n_frames): the mean product of the coordinates of each two observations (equation 4)."""
    correlation: Floats = observations @ observations.T / observations.shape[1]
    return correlation


def decompose(correlation: Floats, n_leading: int | None = None) -> tuple[Floats, Floats]:
    """Eigenvalues, largest first, and their eigenvectors as columns: all of them, or only the leading ones.

    With one column per speaker, the rows are the points that fill the simplex (equation 8).
    """
    n_frames = len(correlation)
    if not n_frames:
        return np.zeros(0), np.zeros((0, 0))
    subset = None if n_leading is None else (max(n_frames - n_leading, 0), n_frames - 1)
    values, vectors = scipy.linalg.eigh(correlation, subset_by_index=subset)
    return values[::-1], vectors[:, ::-1]


def count_speakers(eigenvalues: Floats, threshold: float = _COUNT_THRESHOLD) -> int:
    """How many eigenvalues reach ``threshold`` times the largest (equation 19)."""
    return int(np.sum((eigenvalues > 0) & (eigenvalues >= threshold * eigenvalues.max(initial=0))))


def dominated_frames(probabilities: Floats, threshold: float = _DOMINANCE) -> Flags:
    """The frames that each speaker has almost alone, (n_frames, n_speakers) (equation 24)."""
    return probabilities > threshold


def estimate_rtfs(spectra: Complexes, dominated: Flags) -> Complexes:
    """Each speaker's RTF, (n_speakers, n_mics, n_bins), from the frames that they dominate (equation 25).

    A speaker without any frames gets zeros, and so a silent output.
    """
    sums = np.zeros((dominated.shape[1], *spectra.shape[1:]), spectra.dtype)
    for speaker, frames in enumerate(dominated.T):
        own = spectra[frames]
        sums[speaker] = np.sum(own * own[:, :1].conj(), axis=0)
    return _divide(sums, sums[:, :1].real)


def unmixing_matrix(rtfs: Complexes) -> Complexes:
    """The pseudo-inverse of the RTFs in each bin (equation 27), as weights (n_speakers, n_mics, n_bins).

    These are the paper's B already conjugated: multiply them by the spectra and add over microphones.
    """
    inverse = np.linalg.pinv(rtfs.transpose(2, 1, 0).astype(np.complex128), rtol=_RANK_TOLERANCE)
    return inverse.transpose(1, 2, 0).astype(rtfs.dtype)


def unmix(spectra: Complexes, rtfs: Complexes) -> Complexes:
    """Each speaker as the reference microphone heard them, (n_frames, n_speakers, n_bins) (equation 26)."""
    speakers: Complexes = np.einsum("jmf,lmf->ljf", unmixing_matrix(rtfs), spectra)
    return speakers


def _divide(numerator: _Array, denominator: Floats) -> _Array:
    """Zero where there is nothing to divide by, as in a bin of digital silence."""
    usable = denominator > np.finfo(denominator.dtype).tiny
    return cast(_Array, np.divide(numerator, denominator, out=np.zeros_like(numerator), where=usable))


def _check(spectra: Complexes, n_speakers: int | None) -> None:
    if spectra.ndim != 3 or spectra.shape[1] < 2 or spectra.shape[2] < 9 or not np.iscomplexobj(spectra):
        raise StreamsepError(
            f"spectra must be complex (n_frames, n_mics, n_bins) with 2 or more microphones, not {spectra.dtype} "
            f"{spectra.shape}; make them with stft(audio)"
        )
    if not np.isfinite(spectra).all():
        raise StreamsepError("the spectra hold NaN or infinite values; replace such samples before stft(audio)")
    if n_speakers is not None and n_speakers < 1:
        raise StreamsepError(f"the number of speakers must be at least 1, not {n_speakers}; pass None to count them")
