"""Ordinary meetings, with the count not given: the benchmark by which a change of method is judged.

python -m bench.meetings                                    whole-file, on the seeds for reporting, 100-159
python -m bench.meetings --seeds 0-59 --modes live second   at 8 ms, and a second behind
python -m bench.meetings --modes true-turns                 the separator by itself, told who speaks when
python -m bench.meetings --against before.json              the paired difference from an earlier result
"""

import argparse
import json
import os
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

import streamsep
from bench.quality import diarization_error
from bench.simulation import meeting_room
from bench.simulation.conversation import COUNTS_FROM_S, SHORT_S
from bench.simulation.scenes import RATE, Scene
from bench.tools import scoring
from bench.tools.report import report
from bench.tools.true_turns import separate_by_turns
from streamsep import Settings, Turn

MODES = ("whole", "second", "live", "true-turns")
FIGURES = ("sa_sdr", "speech_right", "short_right", "people_right", "missed", "extra", "der", "empty_turns", "cpu")
CONFIDENCES = (0, 0.7, 0.8, 0.9, 0.97, 1.01)  # the edges of the ranges in which they are checked


def judge(scene: Scene, outputs: Sequence[np.ndarray]) -> tuple[dict[str, float], dict[int, int]]:
    """Figures, and the output of each talker who has one for the whole meeting.

    sa_sdr: All talkers' energy over all errors', in dB. A stream that is nobody's counts as error.
    speech_right, short_right: The share of speech, and of short turns, that is mainly in its talker's stream, at half
        amplitude or more. Long turns are judged a second at a time.
    missed, extra: People who talk for COUNTS_FROM_S and have under half of it right, and streams that are nobody's.
    """
    references = scene.images[:, :, 0].astype(float)
    streams = np.array(outputs, float).reshape(len(outputs), references.shape[1])
    shared, least = (
        references @ streams.T,
        np.minimum.outer(np.vecdot(references, references), np.vecdot(streams, streams)),
    )
    pairs = zip(*(each.tolist() for each in linear_sum_assignment(shared, maximize=True)), strict=True)
    match = {talker: stream for talker, stream in pairs if shared[talker, stream] > 0.1 * least[talker, stream]}
    error = np.sum(references**2) + np.sum(streams**2) - 2 * sum(shared[pair] for pair in match.items())
    pieces = []
    for talker, start_s, end_s in scene.turns:
        edges = np.linspace(start_s * RATE, end_s * RATE, max(round(end_s - start_s), 1) + 1).astype(int)
        for span in map(slice, edges[:-1], edges[1:]):
            gains = streams[:, span] @ references[talker, span] / np.sum(references[talker, span] ** 2)
            is_right = talker in match and np.argmax(gains) == match[talker] and max(gains) >= 0.5
            pieces.append((talker, (span.stop - span.start) / RATE, end_s - start_s < SHORT_S, is_right))
    who, lengths_s, is_short, is_right = np.array(pieces, float).T
    said_s, right_s = (np.bincount(who.astype(int), each) for each in (lengths_s, lengths_s * is_right))
    missed, extra = int(np.sum((said_s >= COUNTS_FROM_S) & (right_s < said_s / 2))), len(streams) - len(match)
    figures = {
        "sa_sdr": float(10 * np.log10(np.sum(references**2) / error)),
        "speech_right": float(right_s.sum() / said_s.sum()),
        "short_right": float(is_right[is_short > 0].mean()) if is_short.any() else np.nan,
        "people_right": float(missed == extra == 0),
    }
    return figures | {"missed": missed, "extra": extra}, match


def share_talking(scene: Scene, turn: Turn, talkers: Sequence[int]) -> float:
    """Of a turn that was found, in which any of some talkers truly talks."""
    times_s = np.linspace(turn.start_s, turn.end_s, 50)
    spans = [(times_s >= start_s) & (times_s <= end_s) for who, start_s, end_s in scene.turns if who in talkers]
    return float(np.any(spans, axis=0).mean()) if spans else 0.0


def measure(seed: int, mode: str) -> dict:
    meeting = meeting_room.make(seed)
    scene, started_s = meeting.scene, time.process_time()
    if mode == "true-turns":
        with threadpool_limits(1):
            return {"seed": seed, **meeting.about, **judge(scene, separate_by_turns(scene))[0]}
    with threadpool_limits(1):
        settings = Settings(lookahead_ms=1000) if mode == "second" else Settings()
        result = streamsep.separate(scene.mixture, RATE, settings, causal=mode != "whole")
        cpu = (time.process_time() - started_s) * RATE / len(scene.mixture)
        figures, match = judge(scene, list(result.speakers.values()))
    talker_of, everyone = (
        {list(result.speakers)[stream]: talker for talker, stream in match.items()},
        range(len(scene.images)),
    )
    figures["der"] = diarization_error(scene, list(result.turns))
    figures["empty_turns"] = float(np.mean([not share_talking(scene, turn, everyone) for turn in result.turns] or [0]))
    turns = [
        (getattr(each, "confidence", None), share_talking(scene, each, [talker_of.get(each.speaker, -1)]))
        for each in result.turns
    ]
    return {"seed": seed, **meeting.about, **figures, "cpu": cpu, "warnings": result.warnings, "turns": turns}


def summary(rows: Sequence[dict]) -> dict[str, float]:
    """Means, and the speech right that the worst tenth of the meetings stay below."""
    means = {key: np.nanmean([row[key] for row in rows]) for key in FIGURES if key in rows[0]}
    return {"n": len(rows), **means, "worst_tenth": np.percentile([row["speech_right"] for row in rows], 10)}


def by_seating(rows: Sequence[dict]) -> list[dict]:
    kinds = {
        "all": rows,
        "array in the middle": [row for row in rows if not row["presenter"] and not row["at_end"]],
        "array at the end": [row for row in rows if not row["presenter"] and row["at_end"]],
        "a presenter": [row for row in rows if row["presenter"]],
    }
    return [{"meetings": kind, **summary(own)} for kind, own in kinds.items() if own]


def paired(rows: Sequence[dict], earlier: Sequence[dict]) -> list[dict]:
    """The mean difference over the meetings that both runs have, and its standard error."""
    before = {row["seed"]: row for row in earlier}
    keys = [key for key in FIGURES if key in rows[0] and key in earlier[0]]
    both = np.array(
        [[(row[key], before[row["seed"]][key]) for key in keys] for row in rows if row["seed"] in before], float
    )
    differences = both[..., 0] - both[..., 1]
    errors = np.nanstd(differences, axis=0, ddof=1) / np.sqrt(np.isfinite(differences).sum(axis=0))
    lines = {"difference": np.nanmean(differences, axis=0), "standard error": errors}
    return [{"": name, **dict(zip(keys, values, strict=True))} for name, values in lines.items()]


def calibration(rows: Sequence[dict]) -> list[dict]:
    """For ranges of turns' confidence, its mean and the share of those turns in which that person truly talks."""
    turns = np.array([turn for row in rows for turn in row.get("turns", ()) if turn[0] is not None]).reshape(-1, 2)
    ranges = np.digitize(turns[:, 0], CONFIDENCES)
    return [
        {
            "turns": int(np.sum(ranges == each)),
            **dict(zip(("confidence", "true"), turns[ranges == each].mean(axis=0), strict=True)),
        }
        for each in np.unique(ranges)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=scoring.seed_range, default="100-159")
    parser.add_argument("--modes", nargs="+", choices=MODES, default=["whole"])
    parser.add_argument("--against", type=Path, metavar="JSON", help="a result file of an earlier run")
    parser.add_argument("--name", default="meetings", help="of this run's result file")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    earlier = json.loads(arguments.against.read_text(encoding="utf-8"))["runs"] if arguments.against else {}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        runs = {mode: list(pool.map(partial(measure, mode=mode), arguments.seeds)) for mode in arguments.modes}
    tables = {}
    for mode, rows in runs.items():
        tables[mode] = by_seating(rows)
        if mode in earlier:
            tables[f"{mode}, less {arguments.against.stem}"] = paired(rows, earlier[mode])
        if checked := calibration(rows):
            tables[f"{mode}, confidence"] = checked
    report(arguments.name, tables, runs=runs)


if __name__ == "__main__":
    main()
