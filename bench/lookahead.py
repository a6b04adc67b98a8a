"""Live quality against look-ahead.

python -m bench.lookahead
python -m bench.lookahead pair-respeaker4 --ms 4 1000 --seeds 0-2
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from threadpoolctl import threadpool_limits

import streamsep
from bench.simulation import catalogue, scenes
from bench.tools import scoring
from bench.tools.report import report, result_path

LOOKAHEADS_MS = (4, 16, 64, 250, 400, 600, 1000, 2000)


def measure(case: tuple[str, int, float]) -> float:
    name, seed, lookahead_ms = case
    scene, settings = catalogue.make(name, seed), streamsep.Settings(lookahead_ms=lookahead_ms)
    with threadpool_limits(1):
        streams = streamsep.separate(scene.mixture, scenes.RATE, settings, causal=True).speakers.values()
        return scoring.judge(scene, list(streams), scoring.warm_up_s(name, True), bss=False)["si_sdr"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="SCENE", default=["table-respeaker4", "pair-respeaker4"])
    parser.add_argument("--seeds", type=scoring.seed_range, default="100-104")
    parser.add_argument("--ms", type=float, nargs="+", default=LOOKAHEADS_MS, help="the look-aheads")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        figures = list(pool.map(measure, product(arguments.names, arguments.seeds, arguments.ms)))
    means = np.reshape(figures, (len(arguments.names), -1, len(arguments.ms))).mean(axis=1)
    rows = [
        {"scene": name, **{f"{ms:g} ms": figure for ms, figure in zip(arguments.ms, row, strict=True)}}
        for name, row in zip(arguments.names, means, strict=True)
    ]
    report("lookahead", {"SI-SDR in dB": rows})

    plt.semilogx(arguments.ms, means.T, "o-")
    plt.xticks(arguments.ms, [f"{ms:g}" for ms in arguments.ms])
    plt.gca().set(xlabel="look-ahead, ms", ylabel="SI-SDR, dB")
    plt.legend(arguments.names)
    plt.savefig(result_path("lookahead.png"))


if __name__ == "__main__":
    main()
