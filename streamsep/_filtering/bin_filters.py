"""Separating with a long delay, by STFT-domain Wiener filters: the estimator of whole recordings, a frame at a time.

Each frame stays in a short ring, and gets an EM iteration on its variances whenever a new frame arrives. The worker
supplies the spatial covariance matrices (SCMs), and says who is present in the frames that it has analysed. In later
frames every class is taken to be present, so a late worker only costs quality.
"""

import numpy as np
import scipy.fft

from streamsep._acoustics import frames as estimator
from streamsep._acoustics.frames import N_FFT, N_PASSES, N_TILES, SpatialModel
from streamsep._diarization.layout import HOP
from streamsep._filtering.plan import BinPlan, Plan, Timing
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.bank import BinFiltersState
from streamsep._kernels.gaussian import refine_variances
from streamsep._kernels.ring import Ring
from streamsep._signal import stft
from streamsep._types import Flags, Floats, Integers


class BinFilters(BinFiltersState):
    """Has the methods of ``LongFilters``. Its output comes ``timing.frames_delay`` samples after the head start."""

    def __init__(self, plan: Plan, mics: Ring, timing: Timing, *, masking: bool) -> None:
        self._plan, self._mics, self._timing, self._masking = plan, mics, timing, masking
        self.overlapped = np.zeros((0, N_FFT), np.float32)
        self._n_frames = 0
        self._frames = estimator.empty_frames(len(plan.mics), timing.n_open_frames, 1)
        self._spatial_model: SpatialModel | None = None  # the model with which the ring's frames were whitened
        self._is_muted = False

    def install(self, plan: Plan) -> None:
        """Switch to a new plan. Overlap-add makes the cross-fade."""
        if plan.outputs != self._plan.outputs:
            self.overlapped = tiles.take(self.overlapped, tiles.rows_of(plan.outputs, self._plan.outputs), 0)
        self._plan, self._is_muted = plan, False

    def mute(self) -> None:
        self._is_muted, self._spatial_model = True, None

    def add_frame_if_due(self) -> None:
        """Overlap-add the next frame. Must be called after each ``HOP`` of output, before more is read."""
        if self.n_given < HOP:
            return
        self.n_given, self._n_frames = 0, self._n_frames + 1
        self.overlapped[:, :-HOP], self.overlapped[:, -HOP:] = self.overlapped[:, HOP:], 0
        if isinstance(self._plan, BinPlan) and not self._is_muted:
            self.overlapped += self._oldest_frame(self._plan)

    def _oldest_frame(self, plan: BinPlan) -> Floats:
        """Add the newest frame to the ring, and return the oldest one separated, (n_outputs, N_FFT)."""
        n_open, spatial_model = self._timing.n_open_frames, plan.spatial_model
        times = np.arange(self._n_frames - n_open, self._n_frames)
        n_passes = -(-N_PASSES // n_open)
        if spatial_model is self._spatial_model:
            self._enter(times[-1:], plan)
        else:
            self._frames = estimator.empty_frames(len(plan.mics), n_open, len(plan.classes) + 1)
            self._spatial_model, n_passes = spatial_model, N_PASSES
            self._enter(times, plan)
        slots = times % n_open
        if not self._frames.present[slots, 1:].any():
            return np.zeros_like(self.overlapped)
        for _ in range(n_passes * self._masking):
            refine_variances(self._frames, slots, spatial_model.scms)
        self._drop_unheard(times[0], plan)
        spectra = estimator.images(self._frames, slots[:1], spatial_model, masking=self._masking)[0]
        return np.asarray(np.nan_to_num(scipy.fft.irfft(spectra), posinf=0, neginf=0) * stft.synthesis_window(N_FFT))

    def _activity_at(self, times: Integers, plan: BinPlan) -> tuple[Flags, Flags]:
        return plan.recent_activity.at((times + 1) * HOP - self._timing.head_start)

    def _drop_unheard(self, time: int, plan: BinPlan) -> None:
        slot, (present, is_known) = time % self._timing.n_open_frames, self._activity_at(np.array([time]), plan)
        here = self._frames.present[slot]
        if not is_known[0] and self._masking:
            present = present | estimator.heard_in(self._frames, slot)
        here[1:] &= present[0] | (not is_known[0] and not self._masking)

    def _enter(self, times: Integers, plan: BinPlan) -> None:
        """Put the latest frames in the ring."""
        frames, slots = self._frames, times % self._timing.n_open_frames
        stop = self._mics.stop - self._timing.head_start
        audio = self._mics.span(stop - N_FFT - (len(times) - 1) * HOP, stop)[plan.mics, :]
        spectra = tiles.tile_spectra(stft.frames_of(audio, N_FFT, HOP))
        frames.spectra[:, slots] = hermitian.transform(plan.spatial_model.whitener, spectra)
        present, is_known = self._activity_at(times, plan)
        frames.present[slots, 0], frames.present[slots, 1:] = True, present | ~is_known[:, None]
        parts = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
        estimator.guess_variances(
            frames, slots, np.broadcast_to(parts, (N_TILES, *parts.shape)), plan.spatial_model.noise
        )
