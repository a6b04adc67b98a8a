"""What whole processes cost, as a share of what an earlier commit's cost in the same run.

    python -m bench.cost [--against COMMIT] [--parts start separate serve] [--runs 3]

A machine's speed drifts by more than most changes gain, so the two take turns. Nothing else should be running. The
part `serve` runs in real time, for 8 minutes.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
import psutil
import soundfile as sf

from bench.simulation import catalogue
from bench.simulation.scenes import RATE
from bench.tools.harness import Server, Tap
from bench.tools.report import report
from bench.tools.runs import SEED, paced_run

CHECKOUT = Path(__file__).resolve().parents[1]
RELEASE = "377c0ad"
SCENES = ("table-respeaker4", "table-uma8")
STREAMSEP = [sys.executable, "-P", "-m", "streamsep"]  # without the working folder, which may be the checkout

Environment = Mapping[str, str]
Measure = Callable[[Environment], dict[str, float]]


def environments(commit: str, folder: Path) -> tuple[Environment, Environment]:
    """Of the commit and of the checkout, each with an empty cache of kernels."""
    archive = subprocess.check_output(["git", "-C", CHECKOUT, "archive", commit, "streamsep"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "earlier", filter="data")
    return (
        {"PYTHONPATH": str(folder / "earlier"), "NUMBA_CACHE_DIR": str(folder / "kernels-earlier")},
        {"PYTHONPATH": str(CHECKOUT), "NUMBA_CACHE_DIR": str(folder / "kernels-now")},
    )


def starting(wav: Path) -> Measure:
    def measure(env: Environment) -> dict[str, float]:
        with Server([*STREAMSEP, "serve", "--file", str(wav), "--loop"], env) as server, Tap(server.endpoint) as tap:
            return {"s until audio": next(each.at_s for each in tap if each.kind == "audio") - server.started_s}

    return measure


def separating(wav: Path, *flags: str) -> Measure:
    def children_s() -> float:
        times = psutil.Process().cpu_times()
        return times.children_user + times.children_system

    def measure(env: Environment) -> dict[str, float]:
        command = [*STREAMSEP, "separate", wav, "-o", wav.with_suffix(""), "--overwrite", *flags]
        before_s, started_s = children_s(), time.perf_counter()
        subprocess.run(command, env={**os.environ, **env}, check=True, capture_output=True)
        return {"CPU s": children_s() - before_s, "s on the clock": time.perf_counter() - started_s}

    return measure


def serving(wav: Path) -> Measure:
    def measure(env: Environment) -> dict[str, float]:
        figures, _ = paced_run([*STREAMSEP, "serve"], sf.read(wav, dtype="float32")[0], RATE, env=env)
        return {name: figures[name] for name in ("CPU s per s", "memory MB")}

    return measure


def in_turn(what: str, measure: Measure, envs: tuple[Environment, Environment], n_runs: int = 1) -> Iterator[dict]:
    """A row for each figure, with the medians over the runs."""
    runs = [[measure(env) for env in envs] for _ in range(n_runs)]
    for name in runs[0][0]:
        earlier, now = np.median([[each[name] for each in run] for run in runs], axis=0)
        yield {"what": what, "figure": name, "earlier": earlier, "now": now, "ratio": now / earlier}


def main() -> None:
    parts = ("start", "separate", "serve")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--against", default=RELEASE, metavar="COMMIT")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--runs", type=int, default=3, help="of all but the first start and serve")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        envs, wavs = environments(flags.against, Path(folder)), [Path(folder, f"{name}.wav") for name in SCENES]
        for wav in wavs:
            sf.write(wav, catalogue.make(wav.stem, SEED).mixture, RATE, "FLOAT")
        rows = [*in_turn("the first start", starting(wavs[0]), envs)]  # all parts need what it compiles
        if "start" in flags.parts:
            rows += in_turn("a later start", starting(wavs[0]), envs, flags.runs)
        for wav in wavs:
            if "separate" in flags.parts:
                rows += in_turn(f"separate, {wav.stem}", separating(wav), envs, flags.runs)
                rows += in_turn(f"separate --causal, {wav.stem}", separating(wav, "--causal"), envs, flags.runs)
            if "serve" in flags.parts:
                rows += in_turn(f"serve, {wav.stem}", serving(wav), envs)
    report("cost", {f"Against {flags.against}": rows})


if __name__ == "__main__":
    main()
