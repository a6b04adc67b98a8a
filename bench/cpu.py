"""Where the live engine's CPU time goes, and how it grows with microphones and talkers.

python -m bench.cpu [--parts stages growth]
"""

import argparse
import cProfile
import pstats
import time
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve
from threadpoolctl import threadpool_limits

import streamsep
from bench.simulation import scenes
from bench.tools.report import report
from bench.tools.runs import SCENE, SEED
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
    parser.add_argument("--parts", nargs="+", choices=("stages", "growth"), default=("stages", "growth"))
    parts = parser.parse_args().parts
    mixture = scenes.make(SCENE, SEED).mixture
    compile_kernels()
    streamsep.separate(mixture[: 8 * scenes.RATE], scenes.RATE)
    measures = {"stages": lambda: stages(mixture), "growth": growth}
    with threadpool_limits(1):
        report("cpu", {part: measures[part]() for part in parts})


if __name__ == "__main__":
    main()
