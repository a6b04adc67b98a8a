"""What bad channels, changing microphones and second clocks cost, in dB of SI-SDR against the untouched scene.

python -m bench.faults                      all three tables
python -m bench.faults changes --seeds 100

Each result is scored against the microphone that is the reference after the fault. Live, bad channels are scored from
10 s on, and changes, which start at 15 s, from 25 s on.
"""

import argparse
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import streamsep
from bench.simulation import damage, scenes
from bench.tools import scoring
from bench.tools.report import report

CHANGE_S, RECOVERED_S = 15.05, 25

Cases = Iterator[tuple[str, np.ndarray, int]]  # a fault, its audio, and its reference


def channels(mixture: np.ndarray) -> Cases:
    rng = np.random.default_rng(0)
    copy, hiss, broken = (mixture.copy() for _ in range(3))
    copy[:, 3] = copy[:, 2]
    hiss[20 * scenes.RATE :, 4] = 0.3 * rng.standard_normal(len(hiss) - 20 * scenes.RATE)
    broken[rng.integers(len(broken), size=6), np.arange(6)] = [np.nan, np.inf, -np.inf] * 2
    limit = np.quantile(np.abs(mixture), 0.999)
    yield "channels 0 and 5 dead", damage.silenced(mixture, [0, 5], 0, len(mixture) / scenes.RATE), 1
    yield "a copied channel", copy, 0
    yield "loud hiss from 20 s", hiss, 0
    yield "NaN and infinite samples", broken, 0
    yield "0.1% of samples clipped", np.clip(mixture, -limit, limit), 0
    yield "gains 10 dB apart", mixture * 10 ** (np.linspace(0, -10, 8)[[0, 7, 2, 5, 1, 6, 3, 4]] / 20), 0


def changes(mixture: np.ndarray) -> Cases:
    yield "one channel 3 dB up", damage.regained(mixture, [2], 3, CHANGE_S), 0
    yield "two channels 10 dB down", damage.regained(mixture, [1, 3], -10, CHANGE_S), 0
    yield "3 dB up over 10 s", damage.regained(mixture, [2], 3, CHANGE_S, 10), 0
    yield "treble cut from 2 kHz", damage.cut(mixture, [2], "lowpass", 2000, CHANGE_S), 0
    yield "bass cut from 100 Hz", damage.cut(mixture, [2], "highpass", 100, CHANGE_S), 0
    yield "the reference silent for 0.1 s", damage.silenced(mixture, [0], CHANGE_S, 0.1), 0
    yield "one channel silent for 5 s", damage.silenced(mixture, [1], CHANGE_S, 5), 0
    yield "electrical ticks throughout", damage.with_ticks(mixture), 0


def clocks(mixture: np.ndarray) -> Cases:
    yield "two channels 20 ppm fast", damage.reclocked(mixture, [2, 3], 0, 20), 0
    yield "two channels 0.4 s late", damage.reclocked(mixture, [2, 3], 0.4), 0
    yield (
        "three clocks, up to 5 s and 200 ppm",
        damage.reclocked(damage.reclocked(mixture, [1], -5, 200), [3], 1, -70),
        0,
    )


# Each table's cases, its scene, and from which second it is scored in each mode.
TABLES = {
    "channels": (channels, "party-line8", {"live": scoring.WARM_UP_S}),
    "changes": (changes, "party-respeaker4", {"whole": 0, "live": RECOVERED_S}),
    "clocks": (clocks, "party-respeaker4", {"whole": 0}),
}


def measure(table: str, seed: int) -> dict[str, dict[str, float]]:
    cases, name, modes = TABLES[table]
    scene = scenes.make(name, seed)
    figures: dict[str, dict[str, float]] = {}
    with threadpool_limits(1):
        for fault, audio, reference in (("none", scene.mixture, 0), *cases(scene.mixture)):
            truth = replace(scene, mixture=scene.mixture[:, reference:], images=scene.images[:, :, reference:])
            row = figures[fault] = {}
            for mode, from_s in modes.items():
                streams = list(streamsep.separate(audio, scenes.RATE, causal=mode == "live").speakers.values())
                judged = scoring.judge(truth, streams, from_s)
                row |= {f"{mode} {key}": judged[key] for key in ("count_right", "si_sdr")}
                row[f"{mode} loss"] = figures["none"][f"{mode} si_sdr"] - judged["si_sdr"]
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--seeds", type=scoring.seed_range, default="100-102")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    tables = {}
    for table in arguments.tables or TABLES:
        with ProcessPoolExecutor(arguments.jobs) as pool:
            runs = list(pool.map(partial(measure, table), arguments.seeds))
        rows = [{"fault": fault, **scoring.mean_of([run[fault] for run in runs])} for fault in runs[0]]
        tables[f"{table}, {TABLES[table][1]}"] = rows
    report("faults", tables)


if __name__ == "__main__":
    main()
