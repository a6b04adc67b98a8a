"""Word error rate for each speaker of a meeting: python -m bench.wer

Streams are cut into utterances by streamsep's own turns, so words that leak into someone's silence count against it.
Each stream is matched to a talker by SI-SDR, and all its words are compared with all of theirs. A talker without a
stream loses every word, and every word of a stream without a talker is an error. A talker alone, and the mixture, are
cut at the true turns. Read the figures against the row "alone", which is what perfect separation would give.

Only audio that was never recognised before takes time, so after a change to the engine two rows cost nothing.
The default recogniser needs `pip install -e ".[wer]"`.
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from itertools import product

import numpy as np

import streamsep
from bench.simulation import catalogue
from bench.simulation.scenes import RATE, Scene
from bench.simulation.script import Word, count_errors, script_of
from bench.tools.recogniser import PACKAGES, recognise
from bench.tools.report import report
from bench.tools.scoring import match, seed_range
from streamsep import Turn
from streamsep._utterances import LONGEST_S, utterances_of

MODES = {"live": (True, {}), "1000ms": (True, {"lookahead_ms": 1000}), "whole": (False, {})}  # (causal, settings)
UNMASKED = "-unmasked"
CONDITIONS = ("alone", "mixture", *(mode + masking for mode in MODES for masking in ("", UNMASKED)))
N_DRAWS = 2000


def streams_for(scene: Scene, condition: str, *, true_turns: bool) -> tuple[dict[int, np.ndarray], list[Turn]]:
    """Each talker's stream, and where to cut it. Streams that are nobody's have negative numbers."""
    images = scene.images[:, :, 0]
    turns = sorted((Turn(*turn) for turn in scene.turns), key=lambda turn: turn.start_s)
    if condition == "mixture":
        return dict.fromkeys(range(len(images)), scene.mixture[:, 0]), turns
    if condition == "alone":
        return dict(enumerate(images + (scene.mixture[:, 0] - images.sum(axis=0)))), turns  # with the room's noise
    causal, options = MODES[condition.removesuffix(UNMASKED)]
    settings = streamsep.Settings(masking=not condition.endswith(UNMASKED), **options)
    separation = streamsep.separate(scene.mixture[:, : len(scene.mics_m)], RATE, settings, causal=causal)
    ids = list(separation.speakers)
    matches = match(images, list(separation.speakers.values()))
    talker_of = {each: -each for each in ids} | {ids[index]: talker for talker, index in matches.items()}
    streams = {talker_of[each]: stream for each, stream in separation.speakers.items()}
    if true_turns:
        return streams, [turn for turn in turns if turn.speaker in streams]
    return streams, [Turn(talker_of[turn.speaker], turn.start_s, turn.end_s) for turn in separation.turns]


def prepare(seed: int, name: str) -> list[list[Word]]:
    return script_of(name, seed, catalogue.make(name, seed))


def measure(case: tuple[str, int], scripts: dict[int, list[list[Word]]], arguments: argparse.Namespace) -> list[dict]:
    """A row for each talker of one scene in one condition. The errors of streams that are nobody's are shared out."""
    (condition, seed), started_s = case, time.process_time()
    script = scripts[seed]
    heard: dict[int, list[str]] = {talker: [] for talker in range(len(script))}
    streams, turns = streams_for(catalogue.make(arguments.scene, seed), condition, true_turns=arguments.true_turns)
    for utterance in utterances_of(streams, turns, RATE, LONGEST_S):
        heard.setdefault(utterance.speaker, []).extend(recognise(utterance.audio, arguments.recogniser))
    n_stray = sum(len(words) for talker, words in heard.items() if talker < 0)
    print(f"{condition}, seed {seed}: {time.process_time() - started_s:.0f} s of CPU", flush=True)
    return [
        {
            "seed": seed,
            "talker": talker,
            "words": sum(word.is_whole for word in said),
            "errors": count_errors(said, heard[talker]) + n_stray / len(script),
            "said": " ".join(word.text if word.is_whole else f"({word.text})" for word in said),
            "heard": " ".join(heard[talker]),
        }
        for talker, said in enumerate(script)
    ]


def summarise(results: dict[str, list[dict]]) -> dict[str, list[dict]]:
    """With 90% intervals from resampling the talkers, who are the same in every condition."""
    words = np.array([row["words"] for row in next(iter(results.values()))])
    errors = {condition: np.array([row["errors"] for row in rows]) for condition, rows in results.items()}
    draws = np.random.default_rng(0).integers(len(words), size=(N_DRAWS, len(words)))

    def percent(counts: np.ndarray, title: str) -> dict:
        low, high = 100 * np.percentile(counts[draws].sum(axis=1) / words[draws].sum(axis=1), [5, 95])
        return {title: 100 * counts.sum() / words.sum(), "90% interval": f"{low:.1f} to {high:.1f}"}

    rates = [{"condition": condition, **percent(counts, "WER %")} for condition, counts in errors.items()]
    changes = [
        {"mode": mode, **percent(errors[mode] - errors[mode + UNMASKED], "WER points")}
        for mode in MODES
        if {mode, mode + UNMASKED} <= errors.keys()
    ]
    tables = {f"{words.sum()} words of {len(words)} talkers": rates, "What masking adds; below 0 it helps": changes}
    return {title: rows for title, rows in tables.items() if rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scene", choices=catalogue.LIVING, default="table-respeaker4", metavar="SITUATION-ARRAY")
    parser.add_argument("--seeds", type=seed_range, default=range(100, 104), help="one scene each, as in 0-9")
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=CONDITIONS)
    parser.add_argument("--recogniser", choices=PACKAGES, default="moonshine")
    parser.add_argument("--true-turns", action="store_true", help="cut the separated streams at the true turns too")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    try:
        version(PACKAGES[arguments.recogniser])
    except PackageNotFoundError:
        parser.error('the recogniser is missing; run pip install -e ".[wer]", or give --recogniser pocketsphinx')

    seeds, results = arguments.seeds, {condition: [] for condition in arguments.conditions}
    cases = list(product(results, seeds))
    with ProcessPoolExecutor(arguments.jobs) as pool:
        scripts = dict(zip(seeds, pool.map(partial(prepare, name=arguments.scene), seeds), strict=True))
        job = partial(measure, scripts=scripts, arguments=arguments)
        for (condition, _), rows in zip(cases, pool.map(job, cases), strict=True):
            results[condition] += rows
    report("wer", summarise(results), scene=arguments.scene, recogniser=arguments.recogniser, talkers=results)


if __name__ == "__main__":
    main()
