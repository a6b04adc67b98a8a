"""How much of the whole-file stream the live stream keeps, on real recordings of one talker.

python -m bench.recordings FILE...
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile as sf

import streamsep
from bench.report import report

LOOKAHEADS_MS = (4, 1000)


def kept(whole: np.ndarray, live: dict[int, np.ndarray]) -> float:
    """The projection of the best live stream onto the whole-file one."""
    return max((float(stream @ whole / (whole @ whole)) for stream in live.values()), default=0.0)


def measure(path: Path) -> dict[str, object]:
    audio, rate = sf.read(path, dtype="float32")
    speakers = streamsep.separate(audio, rate).speakers
    whole = max(speakers.values(), key=np.linalg.norm)
    row: dict[str, object] = {"recording": path.stem, "speakers": len(speakers)}
    for ms in LOOKAHEADS_MS:
        live = streamsep.separate(audio, rate, streamsep.Settings(lookahead_ms=ms), causal=True).speakers
        row |= {f"kept at {ms} ms": kept(whole, live), f"speakers at {ms} ms": len(live)}
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("paths", nargs="+", metavar="FILE", type=Path)
    report("recordings", {"Live against whole-file": [measure(path) for path in parser.parse_args().paths]})


if __name__ == "__main__":
    main()
