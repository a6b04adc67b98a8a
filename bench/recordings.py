"""How much of the whole-file stream the live stream keeps, on real recordings of one talker.

python -m bench.recordings FILE...

Live results hang on where the frames fall, so each recording is run from several starts, and the range is given.
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile as sf

import streamsep
from bench.tools.report import report

LOOKAHEADS_MS = (4, 1000)
STARTS_MS = (0, 16, 32, 48)


def kept(whole: np.ndarray, live: dict[int, np.ndarray]) -> float:
    """The projection of the best live stream onto the whole-file one."""
    return max((float(stream @ whole / (whole @ whole)) for stream in live.values()), default=0.0)


def measure(audio: np.ndarray, rate: int) -> dict[str, float]:
    speakers = streamsep.separate(audio, rate).speakers
    whole = max(speakers.values(), key=np.linalg.norm)
    row: dict[str, float] = {"speakers": len(speakers)}
    for ms in LOOKAHEADS_MS:
        live = streamsep.separate(audio, rate, streamsep.Settings(lookahead_ms=ms), causal=True).speakers
        row |= {f"kept at {ms} ms": kept(whole, live), f"speakers at {ms} ms": len(live)}
    return row


def ranges(path: Path) -> dict[str, str]:
    audio, rate = sf.read(path, dtype="float32")
    rows = [measure(audio[ms * rate // 1000 :], rate) for ms in STARTS_MS]
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    return {"recording": path.stem} | {key: f"{min(each):.2g} to {max(each):.2g}" for key, each in columns.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("paths", nargs="+", metavar="FILE", type=Path)
    report("recordings", {"Live against whole-file": [ranges(path) for path in parser.parse_args().paths]})


if __name__ == "__main__":
    main()
