"""How long the command takes to answer, and to serve.

    python -m bench.start [--runs 5] [--no-cold]

Serving counts from starting the process until a subscriber has the first audio of a file. The cold run has an empty
kernel cache.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile as sf

from bench.tools.harness import SERVE, STREAMSEP, Server, Tap
from bench.tools.report import report


def time_command(*arguments: str) -> float:
    started_s = time.perf_counter()
    subprocess.run([*STREAMSEP, *arguments], check=True, capture_output=True)
    return time.perf_counter() - started_s


def time_serving(wav: Path, env: dict[str, str] | None = None) -> tuple[float, float | None]:
    """Until the first audio, and until the message about compiling if there is one."""
    with Server([*SERVE, "--file", str(wav), "--loop"], env) as server, Tap(server.endpoint) as tap:
        audio_s = next(message.at_s for message in tap if message.kind == "audio") - server.started_s
    return audio_s, next((at_s for at_s, line in server.log if line.startswith("Compiling")), None)


def row(what: str, times_s: list[float | None]) -> dict[str, object]:
    if None in times_s:
        return {"what": what, "runs": len(times_s), "median s": "never"}
    return {"what": what, "runs": len(times_s), "median s": np.median(times_s), "longest s": max(times_s)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--cold", action=argparse.BooleanOptionalAction, default=True)
    flags = parser.parse_args()

    helps = (["--help"], ["serve", "--help"])
    rows = [row(" ".join(each), [time_command(*each) for _ in range(flags.runs)]) for each in helps]
    with tempfile.TemporaryDirectory() as folder:
        wav = Path(folder, "noise.wav")
        sf.write(wav, 0.01 * np.random.default_rng(0).standard_normal((16_000, 8)), 16_000)
        time_serving(wav)  # fills the usual cache
        rows.append(row("serving, once compiled", [time_serving(wav)[0] for _ in range(flags.runs)]))
        if flags.cold:
            audio_s, message_s = time_serving(wav, {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))})
            rows += [row("the message about compiling", [message_s]), row("serving, the first time", [audio_s])]
    report("start", {"Start": rows})


if __name__ == "__main__":
    main()
