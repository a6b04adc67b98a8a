"""Score the directions that a separator gives against a scene's ground truth. Angles are in degrees."""

from collections.abc import Mapping, Sequence

import numpy as np

from bench.simulation.scenes import RATE, Scene, Tracks, is_line

Azimuths = Mapping[int, float | None]  # by speaker id

N_TIMES_IN_TURN = 50  # over which a turn's direction is averaged


def live_errors(scene: Scene, seen: Sequence[tuple[float, Azimuths]], id_of: Mapping[int, int]) -> list[float | None]:
    """An error for each talker who is in a turn at each (time_s, azimuths); None where theirs has no direction."""
    return [
        _error(scene, azimuths.get(id_of.get(talker)), float(true_azimuths(scene, talker, np.array(time_s))))
        for time_s, azimuths in seen
        for talker, start_s, end_s in scene.turns
        if start_s < time_s <= end_s
    ]


def final_errors(scene: Scene, azimuths: Azimuths, id_of: Mapping[int, int]) -> list[float | None]:
    """An error for each talker, against their mean direction in their last turn, as seen from the array at the end."""
    last_turns = {talker: span for talker, *span in sorted(scene.turns, key=lambda turn: turn[2])}
    errors = []
    for talker, (start_s, end_s) in sorted(last_turns.items()):
        times_s = np.linspace(start_s, min(end_s, len(scene.mixture) / RATE), N_TIMES_IN_TURN)
        turned_since = _turned(scene, np.array(max(each[2] for each in scene.turns))) - _turned(scene, times_s)
        mean = np.exp(1j * np.deg2rad(true_azimuths(scene, talker, times_s) - turned_since)).mean()
        errors.append(_error(scene, azimuths.get(id_of.get(talker)), float(np.angle(mean, deg=True))))
    return errors


def true_azimuths(scene: Scene, talker: int, times_s: np.ndarray) -> np.ndarray:
    """Where a talker is at those times, in the array's own frame."""
    if scene.tracks is None:
        return np.full(times_s.shape, scene.azimuths_deg[talker])
    return scene.tracks.azimuths_deg[talker, _steps(scene.tracks, times_s)]


def _turned(scene: Scene, times_s: np.ndarray) -> np.ndarray:
    return np.zeros(times_s.shape) if scene.tracks is None else scene.tracks.turned_deg[_steps(scene.tracks, times_s)]


def _steps(tracks: Tracks, times_s: np.ndarray) -> np.ndarray:
    return np.minimum(np.rint(times_s / tracks.step_s).astype(int), len(tracks.turned_deg) - 1)


def _error(scene: Scene, found: float | None, true: float) -> float | None:
    if found is None:
        return None
    if is_line(scene.mics_m):  # which gives 0 to 180, as it hears someone behind it just like their mirror image
        true = _apart(true, 0)
    return _apart(found, true)


def _apart(first: float, second: float) -> float:
    return abs((first - second + 180) % 360 - 180)
