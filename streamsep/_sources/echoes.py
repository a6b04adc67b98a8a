"""The 128 ms frames of the recent past, weighed and whitened for the simplex and for echo signatures."""

from streamsep._kernels import fourier, hermitian
from streamsep._kernels.lanes import WIDTH
from streamsep._signal import stft
from streamsep._signal.whitening import Change, Whitener
from streamsep._sources.onsets import Onsets
from streamsep._sources.signature import Signature
from streamsep._sources.window import FrameWindow
from streamsep._types import Floats, Integers

FIRST_TILE, N_TILES = 2, 54  # 250 Hz to 7 kHz
WHITENER_LOADING = 1e-3  # keeps microphone self-noise from being blown up


class Echoes:
    def __init__(self, n_mics: int, n_slots: int) -> None:
        self.whitener = Whitener(N_TILES, n_mics, WHITENER_LOADING)
        self.window = FrameWindow(n_slots, N_TILES, n_mics)
        self._onsets = Onsets()

    def push(self, first_time: int, audio: Floats, hop: int) -> Change | None:
        """Take the next frames, of (n_mics, n_samples). If the whitener has changed, signatures must follow."""
        spectra, power = speech_band(audio, hop)
        onsets, echoes = self._onsets.weigh(power)
        self.whitener.observe(spectra, power, echoes)
        self.window.push(first_time, spectra, onsets, self.whitener.matrix)
        if not (onsets.any() and self.whitener.is_stale()):
            return None
        undo, change = self.whitener.inverse, self.whitener.renew()
        self.window.rewhiten(undo, self.whitener.matrix)
        return change

    def signature(self, slots: Integers, shares: Floats) -> Signature:
        return Signature.of_frames(self.window, slots, shares)

    def clear(self, n_mics: int) -> None:
        self.window = FrameWindow(len(self.window.times), N_TILES, n_mics)
        self._onsets = Onsets()


def speech_band(audio: Floats, hop: int) -> tuple[Floats, Floats]:
    """The tiled spectra of the band that signatures cover, and their power."""
    spectra = fourier.spectra(audio, stft.hann(stft.N_FFT), hop, FIRST_TILE * WIDTH, N_TILES)
    return spectra, hermitian.power(spectra)
