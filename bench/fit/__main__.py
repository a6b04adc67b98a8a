"""Fit the weights that decide who speaks when, and write them into the package. It needs the `fit` extra.

python -m bench.fit                       all five scores, each on what the ones before it give
python -m bench.fit --from activity       keep the earlier ones

Scenes and their segments are kept in SCENE_CACHE. Remove its folder fit/ after changing how scenes are drawn.
"""

import argparse
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from bench.fit import examples, labels, training, verification
from bench.fit.lessons import SERIES, SERIES_SEEDS
from streamsep._diarization import network

FIRST_SEED = 1000  # benchmarks are tuned and reported on lower ones
N_AFFINITY_SCENES = 4325  # every other one of so many gives millions of pairs of frames
VERIFICATION_STRIDE = 3  # a third of the scenes give enough trials for so few weights
N_MEMBERS = 3  # in the ensembles that decide who is who
N_LINK_TURNS = 3  # of clustering with the score so far, and fitting it again on all the pairs met


def in_parallel(job: Callable, seeds: Iterable[int]) -> list:
    """In new processes, which read the weights as they are now."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(job, seeds, chunksize=10))


def save(name: str, weights: dict[str, np.ndarray]) -> None:
    saved = dict(np.load(network.WEIGHTS_FILE)) if network.WEIGHTS_FILE.exists() else {}
    saved = {key: values for key, values in saved.items() if not key.startswith(f"{name}.")}
    saved |= {f"{name}.{key}": values.astype(np.float16) for key, values in weights.items()}
    np.savez_compressed(network.WEIGHTS_FILE, **dict(sorted(saved.items())))
    print(f"{name}: {sum(each.size for each in weights.values())} weights", flush=True)


def fit_affinity(seeds: list[int]) -> None:
    inputs, targets = labels.joined(in_parallel(examples.frame_pairs, seeds[:N_AFFINITY_SCENES:2]))
    save("affinity", training.fit_perceptron(inputs, targets[:, None], np.ones((len(inputs), 1)), (48, 24), 3, 0.05))
    for stale in examples.FOLDER.glob("examples-*"):
        stale.unlink()


def fit_link(seeds: list[int]) -> None:
    met = []
    for turn in range(N_LINK_TURNS):
        met = met[: len(met) * (turn > 1)] + in_parallel(
            partial(labels.links, turn=turn), seeds if turn else seeds[::4]
        )
        n_epochs, n_members = (6, N_MEMBERS) if turn == N_LINK_TURNS - 1 else (4, 1)
        save("link", training.fit_perceptron(*labels.joined(met), (96, 48), n_epochs, 0.3, 0.1, n_members))


def fit_source(seeds: list[int]) -> None:
    met = labels.joined(in_parallel(labels.verdicts, seeds))
    save("source", training.fit_perceptron(*met, (96, 48), 20, 0.3, 0.15, N_MEMBERS))


def fit_activity(seeds: list[int]) -> None:
    found = [each for own in in_parallel(labels.activities, seeds) for each in own]
    save("activity", training.fit_temporal(labels.Spans(found).draw, width=40, n_steps=8000, decay=0.05))


def fit_verification(seeds: list[int]) -> None:
    """On seeds that the networks were not fitted on, since they are in doubt less often on those."""
    unseen = [seed + SERIES_SEEDS // 2 for seed in seeds[::VERIFICATION_STRIDE]]
    found = [each for own in in_parallel(verification.labelled_trials, unseen) for each in own]
    inputs, targets = map(np.array, zip(*found, strict=True))
    print(f"{len(targets)} trials, of which {targets.sum()} are people", flush=True)
    save("verification", verification.fit(inputs, targets))


STAGES = {
    "affinity": fit_affinity,
    "link": fit_link,
    "source": fit_source,
    "activity": fit_activity,
    "verification": fit_verification,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--from", dest="first", choices=STAGES, default="affinity")
    parser.add_argument("--to", dest="last", choices=STAGES, default="verification")
    arguments, names = parser.parse_args(), list(STAGES)
    firsts = [max(n * SERIES_SEEDS, FIRST_SEED) for n in range(len(SERIES))]
    seeds = [first + n for first, each in zip(firsts, SERIES.values(), strict=True) for n in range(each.n_scenes)]
    for name in names[names.index(arguments.first) : names.index(arguments.last) + 1]:
        STAGES[name](seeds)


if __name__ == "__main__":
    main()
