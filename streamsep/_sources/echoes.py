"""The 128 ms frames of the recent past, weighed and whitened for the simplex and for echo signatures."""

import numpy as np

from streamsep._kernels import hermitian, tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.whitening import Change, Whitener
from streamsep._sources.onsets import Onsets
from streamsep._sources.signature import Signature
from streamsep._sources.window import FrameWindow
from streamsep._types import Complexes, Floats, Integers

FIRST_TILE, N_TILES = 2, 54  # 250 Hz to 7 kHz
WHITENER_LOADING = 1e-3  # keeps microphone self-noise from being blown up


class Echoes:
    def __init__(self, n_mics: int, n_slots: int) -> None:
        self.whitener = Whitener(N_TILES, n_mics, WHITENER_LOADING)
        self.window = FrameWindow(n_slots, N_TILES, n_mics)
        self._onsets = Onsets()

    def push(self, first_time: int, frames: Complexes) -> Change | None:
        """Take consecutive frames (n_frames, n_mics, n_bins). If the whitener has changed, signatures must follow."""
        spectra, power = speech_band(frames)
        onsets, echoes = self._onsets.weigh(power)
        self.whitener.observe(spectra, power, echoes)
        self.window.push(first_time, spectra, onsets, self.whitener.matrix)
        if not (onsets.any() and self.whitener.is_stale()):
            return None
        change = self.whitener.renew()
        self.window.rebuild(self.whitener.matrix)
        return change

    def signature(self, slots: Integers, shares: Floats) -> Signature:
        return Signature.of_frames(self.window.features, self.window.weights, slots, shares.astype(np.float32))

    def clear(self, n_mics: int) -> None:
        self.window = FrameWindow(len(self.window.times), N_TILES, n_mics)
        self._onsets = Onsets()


def speech_band(frames: Complexes) -> tuple[Floats, Floats]:
    """The tiled spectra of the band that signatures cover, and their power."""
    spectra = tiles.tile_spectra(frames[..., FIRST_TILE * WIDTH : (FIRST_TILE + N_TILES) * WIDTH])
    return spectra, hermitian.power(spectra)
