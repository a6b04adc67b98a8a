"""Live quality against look-ahead.

python -m bench.lookahead
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from threadpoolctl import threadpool_limits

import streamsep
from bench import catalogue, scenes, scoring
from bench.report import report, result_path

LOOKAHEADS_MS = (2, 4, 8, 16, 32, 64)


def measure(case: tuple[str, int]) -> list[float]:
    scene = catalogue.make(*case)
    figures = []
    with threadpool_limits(1):
        for lookahead_ms in LOOKAHEADS_MS:
            settings = streamsep.Settings(lookahead_ms=lookahead_ms)
            streams = streamsep.separate(scene.mixture, scenes.RATE, settings, causal=True).speakers.values()
            figures.append(scoring.judge(scene, list(streams), scoring.warm_up_s(case[0], True))["si_sdr"])
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="SCENE", default=["party-line8", "party-respeaker4"])
    parser.add_argument("--seeds", type=scoring.seed_range, default="0-1")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        figures = list(pool.map(measure, product(arguments.names, arguments.seeds)))
    means = np.reshape(figures, (len(arguments.names), -1, len(LOOKAHEADS_MS))).mean(axis=1)
    rows = [
        {"scene": name, **{f"{ms} ms": figure for ms, figure in zip(LOOKAHEADS_MS, row, strict=True)}}
        for name, row in zip(arguments.names, means, strict=True)
    ]
    report("lookahead", {"SI-SDR in dB": rows})

    plt.semilogx(LOOKAHEADS_MS, means.T, "o-", base=2)
    plt.xticks(LOOKAHEADS_MS, map(str, LOOKAHEADS_MS))
    plt.gca().set(xlabel="look-ahead, ms", ylabel="SI-SDR, dB")
    plt.legend(arguments.names)
    plt.savefig(result_path("lookahead.png"))


if __name__ == "__main__":
    main()
