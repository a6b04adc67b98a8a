"""What a bad channel costs, live.

python -m bench.faults

Each result is scored against the microphone that is the reference after the fault.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import streamsep
from bench import scenes, scoring
from bench.report import report

SCENE = "party-line8"


def damaged(mixture: np.ndarray) -> dict[str, tuple[np.ndarray, int]]:
    """Each fault's audio, and its reference."""
    rng = np.random.default_rng(0)
    dead, copy, hiss, broken = (mixture.copy() for _ in range(4))
    dead[:, [0, 5]] = 0
    copy[:, 3] = copy[:, 2]
    hiss[20 * scenes.RATE :, 4] = 0.3 * rng.standard_normal(len(hiss) - 20 * scenes.RATE)
    broken[rng.integers(len(broken), size=6), np.arange(6)] = [np.nan, np.inf, -np.inf] * 2
    limit = np.quantile(np.abs(mixture), 0.999)
    return {
        "none": (mixture, 0),
        "channels 0 and 5 dead": (dead, 1),
        "a copied channel": (copy, 0),
        "loud hiss from 20 s": (hiss, 0),
        "NaN and infinite samples": (broken, 0),
        "0.1% of samples clipped": (np.clip(mixture, -limit, limit), 0),
        "gains 10 dB apart": (mixture * 10 ** (np.linspace(0, -10, 8)[[0, 7, 2, 5, 1, 6, 3, 4]] / 20), 0),
    }


def measure(seed: int) -> dict[str, dict[str, float]]:
    scene = scenes.make(SCENE, seed)
    figures = {}
    with threadpool_limits(1):
        for fault, (audio, reference) in damaged(scene.mixture).items():
            streams = list(streamsep.separate(audio, scenes.RATE, causal=True).speakers.values())
            truth = replace(scene, mixture=scene.mixture[:, reference:], images=scene.images[:, :, reference:])
            judged = scoring.judge(truth, streams, scoring.WARM_UP_S)
            figures[fault] = {key: judged[key] for key in ("count_right", "si_sdr")}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=scoring.seed_range, default="0-1")
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        runs = list(pool.map(measure, parser.parse_args().seeds))
    means = {fault: scoring.mean_of([run[fault] for run in runs]) for fault in runs[0]}
    rows = [{"fault": fault, **row, "loss": means["none"]["si_sdr"] - row["si_sdr"]} for fault, row in means.items()]
    report("faults", {SCENE: rows})


if __name__ == "__main__":
    main()
