"""From the speakers' covariances to a plan for the fast half."""

from dataclasses import dataclass

import numpy as np

from streamsep._acoustics.frames import SpatialModel
from streamsep._filtering.convolver import partition
from streamsep._filtering.plan import BinPlan, LongPlan, Plan, Timing
from streamsep._filtering.post_filter import Groups, band_models
from streamsep._filtering.wiener import solve_causal
from streamsep._kernels import tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._types import Complexes, Floats

# The power of a diffuse interferer that is added to the covariance, relative to a speaker's, with one speaker and with
# several. A lone speaker's filter would otherwise pass everything, and a newcomer could not be told from them.
INTERFERER_ALONE, INTERFERER = 0.1, 0.01
N_STEPS = 12  # conjugate gradient steps, starting from the last filters; half as many cost 0.4 dB on a long array


@dataclass(frozen=True)
class Room:
    """What the filters are made from. All matrices are tiled, with as many bins as the filters will have taps.

    Attributes:
        covariances: The noise's, then those of the speakers in ``ids``.
        diffuse: The covariance of diffuse sound, as one class with a mean diagonal of 1.
        targets: E[x conj(target)] for each speaker, where the target is not simply their sound at the reference.
        spatial_model: The same room, for the bin filters.
        own_references: Each speaker's own reference microphone, one of ``mics``. Empty if all use the array's.
    """

    ids: tuple[int, ...]
    mics: tuple[int, ...]
    covariances: Floats
    diffuse: Floats
    targets: Complexes | None = None
    spatial_model: SpatialModel | None = None
    own_references: tuple[int, ...] = ()


class Designer:
    """Designs the Wiener filters. It keeps the last ones as a warm start, so that the next take few steps."""

    def __init__(self, n_mics: int, timing: Timing) -> None:
        self._n_mics, self._timing = n_mics, timing
        self._taps: dict[tuple[int, int], Floats] = {}  # keyed by class and by the row of its reference microphone
        self._mics: tuple[int, ...] = ()

    def design(self, room: Room) -> Plan:
        if not room.ids:
            self._taps = {}
            return Plan(room.mics)
        noise, speakers = room.covariances[:, :1], room.covariances[:, 1:]
        rows = [room.mics.index(mic) for mic in room.own_references] or [0] * len(room.ids)
        at_mics = tiles.diagonal(speakers).mean(axis=(0, 3)) / window_energy(len(speakers) * WIDTH)
        powers = tuple(at_mics[range(len(rows)), rows].tolist())
        if self._timing.n_open_frames and room.spatial_model:
            return BinPlan(room.mics, room.ids, powers, room.own_references, spatial_model=room.spatial_model)
        interferer = room.diffuse * tiles.diagonal(speakers).mean(axis=(1, 2, 3))[:, None, None, None]
        everything = room.covariances.sum(axis=1, keepdims=True)
        targets = room.targets
        if targets is None:
            targets = np.concatenate([tiles.column(speakers[:, k : k + 1], row) for k, row in enumerate(rows)])
            everything += interferer * (INTERFERER if len(room.ids) > 1 else INTERFERER_ALONE)

        known = self._taps if room.mics == self._mics else {}
        keys = list(zip(room.ids, rows, strict=True))
        start = np.stack([known.get(each, np.zeros(targets.shape[1:], np.float32)) for each in keys])
        n_steps = N_STEPS if known else 2 * N_STEPS
        taps = solve_causal(everything, targets, self._timing.filter_delay, start, n_steps)
        if not np.isfinite(taps).all():
            self._taps = {}
            raise FloatingPointError("the filter design did not converge")
        self._taps, self._mics = dict(zip(keys, taps, strict=True)), room.mics

        on_all_mics = np.zeros((len(taps), self._n_mics, taps.shape[2]), np.float32)
        on_all_mics[:, room.mics] = taps
        classes = [*(speakers[:, k : k + 1] for k in range(len(taps))), noise, interferer]
        models = band_models(taps, classes, Groups.of(rows, 0), self._timing) / np.float32(window_energy(taps.shape[2]))
        return LongPlan(room.mics, room.ids, powers, room.own_references, filters=partition(on_all_mics), models=models)


def window_energy(n_bins: int) -> float:
    """The power in a bin of a Hann-windowed frame, for white sound of power 1."""
    return 0.375 * 2 * n_bins
