"""Separation, counting, diarization, direction and the wait for a newcomer's stream, on scenes with ground truth.

python -m bench.quality                                    the usual scenes, seeds 100-104, whole-file and causal
python -m bench.quality walk-uma8 --seeds 10-14 --methods causal --no-bss
python -m bench.quality wide-3-300 --seeds 0 --methods whole auxiva fastmnmf

`python -m bench.simulation.catalogue` lists the scenes.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from bench.simulation import catalogue, scenes
from bench.tools import baselines, directions, scoring
from bench.tools.report import report
from streamsep import Separated, Settings, Turn
from streamsep._engine.api import InMemory
from streamsep._engine.run import separate_recording
from streamsep._filtering.streams import joined
from streamsep._live.pipeline import Pipeline
from streamsep._results import Snapshot, turns_from

OURS = ("whole", "causal")
BASELINES = {"auxiva": baselines.auxiva, "fastmnmf": baselines.fastmnmf}
COLLAR_S = 0.25
STEP_S = 0.01
LOOK_EVERY_S = 0.25  # at the live directions: about as often as the analysis renews them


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


def run_whole(audio: np.ndarray, settings: Settings) -> tuple[Separated, directions.Azimuths]:
    stretches: list[Separated] = []
    snapshot = separate_recording(InMemory(audio, scenes.RATE), settings, stretches.append)
    return joined(stretches), azimuths_in(snapshot)


def run_live(audio: np.ndarray, settings: Settings) -> tuple[Separated, list[tuple[float, directions.Azimuths]]]:
    """The output of ``separate --causal``, and the directions that the status would have shown along the way."""
    pipeline = Pipeline(scenes.RATE, audio.shape[1] - len(settings.loopback), settings, in_turn=True)
    stretches, seen, step = [], [], round(LOOK_EVERY_S * scenes.RATE)
    for start in range(0, len(audio), step):
        block = audio[start : start + step]
        stretches.append(pipeline.filter(block))
        seen.append(((start + len(block)) / scenes.RATE, azimuths_in(pipeline.snapshot())))
    return joined([*stretches, pipeline.flush()]), seen


def azimuths_in(snapshot: Snapshot) -> directions.Azimuths:
    return {speaker.id: speaker.azimuth_deg for speaker in snapshot.speakers}


def microphones(scene: scenes.Scene) -> np.ndarray:
    """The mixture without any loopback, which the baselines cannot use."""
    return scene.mixture[:, : scene.images.shape[2]]


def measure_ours(name: str, scene: scenes.Scene, causal: bool, masking: bool, bss: bool = True) -> dict:
    mics_m = None if scene.mics_m is None else scene.mics_m.tolist()
    loopback = tuple(range(scene.images.shape[2], scene.mixture.shape[1]))
    settings = Settings(mics_m=mics_m, masking=masking, loopback=loopback)
    whole, azimuths = (run_live if causal else run_whole)(scene.mixture, settings)
    ids, streams = list(whole.speakers), list(whole.speakers.values())
    row: dict = scoring.judge(scene, streams, scoring.warm_up_s(name, causal), bss=bss) | {"n_found": len(ids)}
    references = scene.images[:, :, 0]
    id_of = {talker: ids[stream] for talker, stream in scoring.match(references, streams).items()}
    if catalogue.style(name) in ("turns", "chat"):
        row["der"] = diarization_error(scene, turns_from(whole.events, scenes.RATE, len(whole.rest)))
    if mics_m:
        errors = (directions.live_errors if causal else directions.final_errors)(scene, azimuths, id_of)
        row["azimuth_errors"] = [error for error in errors if error is not None]
        row["azimuth_given"] = len(row["azimuth_errors"]) / len(errors)
    if causal:
        joined_at = {event.speaker: event.sample for event in whole.events if event.type == "speaker_joined"}
        row["waits"] = []
        for talker, speaker in id_of.items():
            start = first_word(references[talker])
            start_s = start / scenes.RATE
            is_alone = not any(who != talker and a < start_s + 2 and b > start_s for who, a, b in scene.turns)
            row["waits"].append((is_alone, (joined_at[speaker] - start) / scenes.RATE))
    return row


def measure(case: tuple[str, int], methods: list[str], masking: bool, bss: bool) -> dict[str, dict]:
    name, seed = case
    scene = catalogue.make(name, seed)
    rows = {}
    with threadpool_limits(1):
        for method in methods:
            if method in OURS:
                rows[method] = measure_ours(name, scene, method == "causal", masking, bss)
            else:
                rows[method] = scoring.judge(scene, BASELINES[method](microphones(scene), len(scene.images)), bss=bss)
                del rows[method]["count_right"]  # they were told
    return rows


def summary(name: str, rows: list[dict]) -> dict:
    means = scoring.mean_of([{key: value for key, value in row.items() if np.isscalar(value)} for row in rows])
    table_row = {"scene": name, **means, "worst_seed": min(row["si_sdr"] for row in rows)}
    if errors := [row["azimuth_errors"] for row in rows if row.get("azimuth_errors")]:
        table_row["azimuth_error_deg"] = float(np.median(np.concatenate(errors)))
        table_row["azimuth_worst_seed"] = float(max(map(np.median, errors)))
    return table_row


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
    parser.add_argument("--seeds", type=scoring.seed_range, default="100-104")
    parser.add_argument("--methods", nargs="+", choices=[*OURS, *BASELINES], default=OURS)
    parser.add_argument("--no-masking", action="store_true")
    parser.add_argument("--no-bss", action="store_true", help="leave out SDR and SIR, which are slow on long scenes")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    names = arguments.names or catalogue.usual()
    if unknown := [name for name in names if name not in catalogue.NAMES]:
        parser.error(f"there is no scene {unknown[0]}; `python -m bench.simulation.catalogue` lists them")
    job = partial(measure, methods=arguments.methods, masking=not arguments.no_masking, bss=not arguments.no_bss)
    cases = list(product(names, arguments.seeds))
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = list(pool.map(job, cases))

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
