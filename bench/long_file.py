"""Peak memory and ids of `streamsep separate` on a long recording: a meeting on 8 microphones, repeated.

python -m bench.long_file [--minutes 60]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import soundfile as sf

from bench.simulation import scenes
from bench.tools import scoring
from bench.tools.report import report
from bench.tools.runs import SEED


def peak_megabytes(command: list[str], folder: str) -> float:
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as child:
        watched, peak = psutil.Process(child.pid), 0
        while child.poll() is None:
            peak = max(peak, watched.memory_info().rss)
            time.sleep(0.05)
    if child.returncode:
        sys.exit(f"separate failed with status {child.returncode}")
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=int, default=60)
    scene = scenes.make("meeting-line8", SEED)
    n_samples = len(scene.mixture)
    n_repeats = max(parser.parse_args().minutes * 60 * scenes.RATE // n_samples, 1)
    with tempfile.TemporaryDirectory() as folder:
        with sf.SoundFile(Path(folder, "in.wav"), "w", scenes.RATE, 8, "PCM_24") as file:
            for _ in range(n_repeats):
                file.write(scene.mixture)
        peak = peak_megabytes([sys.executable, "-m", "streamsep", "separate", "in.wav", "-o", "out"], folder)
        paths = sorted(Path(folder, "out").glob("speaker-*.wav"))
        owners = set()
        for repeat in range(n_repeats):
            streams = [sf.read(path, n_samples, repeat * n_samples)[0] for path in paths]
            owners.add(json.dumps(scoring.match(scene.images[:, :, 0], streams)))
    row = {
        "minutes": n_repeats * n_samples / scenes.RATE / 60,
        "peak MB": peak,
        "talkers": len(scene.images),
        "speakers": len(paths),
        "same ids throughout": len(owners) == 1,
        "SI-SDR of the last repeat": scoring.judge(scene, streams)["si_sdr"],
    }
    report("long_file", {"separate": [row]})


if __name__ == "__main__":
    main()
