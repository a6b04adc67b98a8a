"""CPU per second of audio: the `separate` command against the yardstick, the live engine by stage, and its growth.

python -m bench.cpu [--parts commands stages growth]
"""

import argparse
import cProfile
import pstats
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import soundfile as sf
from scipy.signal import fftconvolve
from threadpoolctl import threadpool_limits

import streamsep
from bench.simulation import scenes
from bench.tools.report import report
from bench.tools.yardstick import SCENE, SEED, yardstick
from streamsep._live.warm_up import compile_kernels

STAGES = {
    "channel check": ("intake.py", "check"),
    "filters and streams": ("~", "<built-in method streamsep._kernels.block.pass_block>"),
    "diarization: features": ("segmenter.py", "push"),
    "diarization: all else": ("tracker.py", "conclude"),
    "noise and whitening": ("tracker.py", "_push"),
    "start of EM": ("model.py", "start"),
    "EM": ("classes.py", "_pass"),
    "filter design": ("design.py", "design"),
}
GROWTH_S = 20


def commands(mixture: np.ndarray) -> list[dict]:
    """Whole processes, with their start. The yardstick runs before and after, since the machine's speed drifts."""
    duration_s = len(mixture) / scenes.RATE
    costs, busy = {}, {}
    units = [yardstick(mixture)]
    with tempfile.TemporaryDirectory() as folder:
        sf.write(Path(folder, "in.wav"), mixture, scenes.RATE, "FLOAT")
        for flags in (["--causal"], []):
            command = [sys.executable, "-m", "streamsep", "separate", "in.wav", "-o", "out", "--overwrite", *flags]
            what, runs = " ".join(["separate", *flags]), np.array([_times_of(command, folder) for _ in range(3)])
            costs[what], busy[what] = (
                float(np.median(runs[:, 0])) / duration_s,
                float(np.median(runs[:, 0] / runs[:, 1])),
            )
    units.append(yardstick(mixture))
    costs["the engine of --causal alone"] = live_cost(mixture)[0]
    started_s, wall_s = time.process_time(), time.perf_counter()
    streamsep.separate(mixture, scenes.RATE)
    spent_s, what = time.process_time() - started_s, "the engine of separate alone"
    costs[what], busy[what] = spent_s / duration_s, spent_s / (time.perf_counter() - wall_s)
    unit = float(np.mean(units))
    return [
        {"what": what, "CPU s per s": cost, "of the yardstick": cost / unit, "busy cores": busy.get(what, 1.0)}
        for what, cost in {**costs, "yardstick": unit}.items()
    ]


def _times_of(command: list[str], folder: str) -> tuple[float, float]:
    """CPU seconds, and those on the clock."""

    def spent_s() -> float:
        times = psutil.Process().cpu_times()
        return times.children_user + times.children_system

    before_s, started_s = spent_s(), time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return spent_s() - before_s, time.perf_counter() - started_s


def live_cost(mixture: np.ndarray, settings: streamsep.Settings | None = None) -> tuple[float, int]:
    started_s = time.process_time()
    result = streamsep.separate(mixture, scenes.RATE, settings, causal=True)
    return (time.process_time() - started_s) / (len(mixture) / scenes.RATE), len(result.speakers)


def stages(mixture: np.ndarray) -> list[dict]:
    profile = cProfile.Profile()
    profile.runcall(live_cost, mixture)
    stats = pstats.Stats(profile)
    spent = {(Path(file).name, name): entry[3] for (file, _, name), entry in stats.stats.items()}
    seconds = {stage: spent[where] for stage, where in STAGES.items()}
    seconds["all else"] = stats.total_tt - sum(seconds.values())
    return [{"stage": stage, "ms per s": 1000 * each * scenes.RATE / len(mixture)} for stage, each in seconds.items()]


def growth() -> list[dict]:
    """On a circle of 16 microphones. Speakers come in one by one, and then all talk."""
    scenes.ARRAYS["circle16"] = scenes.circle(16, 0.1)
    recipe = scenes.Recipe("circle16", 8, 0.25, GROWTH_S, distances_m=(1.5,))
    images = _seated_evenly(recipe)
    for talker, image in enumerate(images):
        image[: talker * scenes.RATE * 3 // 2] = 0
        image[(talker + 1) * scenes.RATE * 3 // 2 : scenes.RATE * 12] = 0
    noise = 3e-4 * np.random.default_rng(0).standard_normal(images.shape[1:], np.float32)
    cases = [(n_mics, 3, 10) for n_mics in (2, 4, 8, 16)]
    cases += [(8, n_talkers, 10) for n_talkers in (1, 2, 4, 8)] + [(8, 3, window_s) for window_s in (5, 20)]
    rows = []
    for n_mics, n_talkers, window_s in cases:
        mixture = (images[:n_talkers].sum(axis=0) + noise)[:, :: 16 // n_mics]
        cost, n_found = live_cost(mixture, streamsep.Settings(window_s=window_s))
        rows.append(
            {"mics": n_mics, "talkers": n_talkers, "window_s": window_s, "found": n_found, "ms per s": 1000 * cost}
        )
    return rows


def _seated_evenly(recipe: scenes.Recipe) -> np.ndarray:
    rng, n_samples = np.random.default_rng(0), int(recipe.duration_s * scenes.RATE)
    images = []
    for talker, reader in enumerate(scenes.readers(recipe.n_talkers)[: recipe.n_talkers]):
        response = scenes.simulated_response(recipe, talker * 135.0 % 360, recipe.distances_m[0])
        dry = scenes.speak(reader, [(0, recipe.duration_s)], n_samples, rng)
        image = fftconvolve(dry[:, None], response, axes=0)[:n_samples]
        images.append(image * scenes.SPEECH_RMS / image.std())
    return np.array(images, np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--parts", nargs="+", choices=("commands", "stages", "growth"), default=("commands", "stages", "growth")
    )
    parts = parser.parse_args().parts
    mixture = scenes.make(SCENE, SEED).mixture
    compile_kernels()
    streamsep.separate(mixture[: 8 * scenes.RATE], scenes.RATE)
    measures = {"commands": lambda: commands(mixture), "stages": lambda: stages(mixture), "growth": growth}
    with threadpool_limits(1):
        report("cpu", {part: measures[part]() for part in parts})


if __name__ == "__main__":
    main()
