"""Whole scenes kept on disk, for those that take longer to make than to separate."""

import json
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bench.simulation import scenes
from bench.simulation.scenes import Scene, Tracks

MAKERS = ("life", "motion", "moving_room", "noises", "scene_cache", "scenes", "situations")  # the modules that count


def cached(label: str, build: Callable[[], Scene]) -> Scene:
    """A scene with tracks, built unless one of this label was made by the same code from the same audio."""
    path = scenes.CACHE / f"{label}-{_fingerprint():08x}.npz"
    if path.exists():
        return _load(path)
    scene = build()
    _save(scene, path)
    return scene


def _fingerprint() -> int:
    code = b"".join(Path(__file__).with_name(f"{module}.py").read_bytes() for module in MAKERS)
    audio = [
        (str(path.relative_to(folder)), path.stat().st_size)
        for folder in (scenes.SPEECH, scenes.NOISES)
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    ]
    return zlib.crc32(code + json.dumps(audio).encode())


def _save(scene: Scene, path: Path) -> None:
    """Under another name first, since other processes may be reading or making the same scene."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".part", delete=False) as file:
        fields = {key: value for key, value in vars(scene).items() if key != "tracks"}
        np.savez(file, **fields, **{f"tracks_{key}": value for key, value in vars(scene.tracks).items()})
    Path(file.name).replace(path)


def _load(path: Path) -> Scene:
    with np.load(path) as saved:
        turns = [(int(talker), start_s, end_s) for talker, start_s, end_s in saved["turns"].tolist()]
        tracks = Tracks(float(saved["tracks_step_s"]), saved["tracks_azimuths_deg"], saved["tracks_turned_deg"])
        return Scene(saved["mixture"], saved["images"], turns, saved["mics_m"], saved["azimuths_deg"].tolist(), tracks)
