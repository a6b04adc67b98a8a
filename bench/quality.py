"""Separation, counting, diarization, direction and the wait for a newcomer's stream, on scenes with ground truth.

python -m bench.quality                                    every scene, seeds 0-9, whole-file and causal
python -m bench.quality party-uma8 --seeds 10-14 --methods causal
python -m bench.quality wide-3-300 --seeds 0 --methods whole auxiva fastmnmf
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from bench import baselines, scenes, scoring
from bench.report import report
from streamsep import Separated, Settings, Turn
from streamsep._engine.api import InMemory
from streamsep._engine.run import separate_recording
from streamsep._filtering.streams import joined
from streamsep._results import turns_from

OURS = ("whole", "causal")
BASELINES = {"auxiva": baselines.auxiva, "fastmnmf": baselines.fastmnmf}
COLLAR_S = 0.25
STEP_S = 0.01


def diarization_error(scene: scenes.Scene, turns: list[Turn]) -> float:
    """Missed, false and confused speech over all speech, overlap included, with NIST's collar round true boundaries.

    A true turn includes the reader's pauses, so long ones count as missed.
    """
    times = np.arange(0, len(scene.mixture) / scenes.RATE, STEP_S)
    edges = np.array([edge for _, *span in scene.turns for edge in span])
    times = times[np.abs(times[:, None] - edges).min(axis=1) > COLLAR_S]

    def activity(spans: list[tuple[int, float, float]]) -> np.ndarray:
        talking = np.zeros((1 + max((who for who, *_ in spans), default=0), len(times)), int)
        for who, start_s, end_s in spans:
            talking[who, (times >= start_s) & (times < end_s)] = 1
        return talking

    truth, found = activity(scene.turns), activity([(turn.speaker, turn.start_s, turn.end_s) for turn in turns])
    shared = truth @ found.T
    n_right = shared[linear_sum_assignment(shared, maximize=True)].sum()
    return float((np.maximum(truth.sum(axis=0), found.sum(axis=0)).sum() - n_right) / truth.sum())


def first_word(image: np.ndarray) -> int:
    """The first sample at a tenth of the talker's peak: a turn may begin with a breath."""
    return int(np.argmax(np.abs(image) > 0.1 * np.abs(image).max()))


def measure_ours(name: str, scene: scenes.Scene, causal: bool, masking: bool) -> dict:
    mics_m = None if scene.mics_m is None else scene.mics_m.tolist()
    stretches: list[Separated] = []
    recording = InMemory(scene.mixture, scenes.RATE)
    snapshot = separate_recording(recording, Settings(mics_m=mics_m, masking=masking), stretches.append, causal=causal)
    whole = joined(stretches)
    ids, streams = list(whole.speakers), list(whole.speakers.values())
    row: dict = scoring.judge(scene, streams, scoring.warm_up_s(name, causal))
    references = scene.images[:, :, 0]
    id_of = {talker: ids[stream] for talker, stream in scoring.match(references, streams).items()}
    if scenes.RECIPES[name].style == "turns":
        row["der"] = diarization_error(scene, turns_from(whole.events, scenes.RATE, len(whole.rest)))
    if mics_m:
        azimuths = {speaker.id: speaker.azimuth_deg for speaker in snapshot.speakers}
        row["azimuth_errors"] = [abs((azimuths[i] - scene.azimuths_deg[t] + 180) % 360 - 180) for t, i in id_of.items()]
    if causal:
        joined_at = {event.speaker: event.sample for event in whole.events if event.type == "speaker_joined"}
        row["waits"] = []
        for talker, speaker in id_of.items():
            start = first_word(references[talker])
            start_s = start / scenes.RATE
            is_alone = not any(who != talker and a < start_s + 2 and b > start_s for who, a, b in scene.turns)
            row["waits"].append((is_alone, (joined_at[speaker] - start) / scenes.RATE))
    return row


def measure(job: tuple[str, int, list[str], bool]) -> dict[str, dict]:
    name, seed, methods, masking = job
    scene = scenes.make(name, seed)
    rows = {}
    with threadpool_limits(1):
        for method in methods:
            if method in OURS:
                rows[method] = measure_ours(name, scene, method == "causal", masking)
            else:
                rows[method] = scoring.judge(scene, BASELINES[method](scene.mixture, len(scene.images)))
                del rows[method]["count_right"]  # they were told
    return rows


def summary(name: str, rows: list[dict]) -> dict:
    means = scoring.mean_of([{key: value for key, value in row.items() if np.isscalar(value)} for row in rows])
    errors = [error for row in rows for error in row.get("azimuth_errors", ())]
    azimuth = {"azimuth_error_deg": float(np.median(errors))} if errors else {}
    return {"scene": name, **means, "worst_seed": min(row["si_sdr"] for row in rows), **azimuth}


def waits(rows: list[dict]) -> list[dict]:
    table = []
    for label, alone, limit_s in (("alone", True, 2), ("over others", False, 10)):
        times = np.array([wait for row in rows for is_alone, wait in row["waits"] if is_alone == alone])
        if len(times):
            spread = {"median_s": np.median(times), "p90_s": np.quantile(times, 0.9), "max_s": times.max()}
            table.append(
                {"starts": label, "n": len(times), **spread, "limit_s": limit_s, "within": np.mean(times <= limit_s)}
            )
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="SCENE")
    parser.add_argument("--seeds", type=scoring.seed_range, default="0-9")
    parser.add_argument("--methods", nargs="+", choices=[*OURS, *BASELINES], default=OURS)
    parser.add_argument("--no-masking", action="store_true")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    names = arguments.names or scenes.available()
    cases = list(product(names, arguments.seeds))
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = list(pool.map(measure, [(*case, arguments.methods, not arguments.no_masking) for case in cases]))

    tables = {}
    for method in arguments.methods:
        by_name = {
            name: [each[method] for case, each in zip(cases, results, strict=True) if case[0] == name] for name in names
        }
        tables[method] = [summary(name, rows) for name, rows in by_name.items()]
    if "causal" in arguments.methods:
        tables["From a newcomer's first word to their stream"] = waits([each["causal"] for each in results])
    report(
        "quality", tables, runs=[{"scene": n, "seed": s, **each} for (n, s), each in zip(cases, results, strict=True)]
    )


if __name__ == "__main__":
    main()
