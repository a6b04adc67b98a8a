"""Score separated signals against a scene's ground truth.

Each talker is matched to one output for the whole scene, and compared with that talker's reverberant signal at
microphone 0. A talker with no output scores as the raw mixture.
"""

from collections.abc import Sequence

import fast_bss_eval
import numpy as np
from scipy.optimize import linear_sum_assignment

from bench.simulation import catalogue
from bench.simulation.scenes import RATE, Scene

WARM_UP_S = 10  # a live separator cannot know people who all start at once before it has heard them


def warm_up_s(name: str, causal: bool) -> float:
    """How much of a scene's start is left out of its score. Where people take turns, nothing is."""
    return WARM_UP_S if causal and catalogue.style(name) in ("nonstop", "sentences") else 0


def si_sdr(reference: np.ndarray, estimate: np.ndarray) -> float:
    """Scale-invariant signal-to-distortion ratio in dB, at least -30."""
    target = reference * (estimate @ reference) / (reference @ reference)
    residual = estimate - target
    return float(10 * np.log10(max(target @ target / (residual @ residual + 1e-20), 1e-3)))


def match(references: Sequence[np.ndarray], streams: Sequence[np.ndarray]) -> dict[int, int]:
    """The stream of each talker who has one, chosen for the best total SI-SDR."""
    if not len(streams):
        return {}
    table = [[si_sdr(reference, stream) for stream in streams] for reference in references]
    talkers, chosen = linear_sum_assignment(table, maximize=True)
    return dict(zip(talkers.tolist(), chosen.tolist(), strict=True))


def judge(scene: Scene, outputs: Sequence[np.ndarray], skip_s: float = 0.0, *, bss: bool = True) -> dict[str, float]:
    """Figures in dB, and shares from 0 to 1, for outputs (n_samples,) aligned with the mixture.

    Without ``bss``, SDR and SIR are left out: on long scenes they take most of the time.
    """
    skip = int(skip_s * RATE)
    references = scene.images[:, skip:, 0].astype(float)
    mixture = scene.mixture[skip:, 0].astype(float)
    streams = [output[skip:].astype(float) for output in outputs]
    stream_of = match(references, streams)
    estimates = np.array([streams[stream_of[t]] if t in stream_of else mixture for t in range(len(references))])

    each = [si_sdr(reference, estimate) for reference, estimate in zip(references, estimates, strict=True)]
    figures = {
        "count_right": float(len(outputs) == len(references)),
        "si_sdr": float(np.mean(each)),
        "si_sdr_worst": min(each),
        "si_sdr_input": float(np.mean([si_sdr(reference, mixture) for reference in references])),
    }
    if bss and len(references) > 1:
        dither = 1e-7 * np.random.default_rng(0).standard_normal(estimates.shape)  # silence has no SIR
        sdr, sir, *_ = fast_bss_eval.bss_eval_sources(references, estimates + dither, clamp_db=60)
        figures |= {"sdr": float(sdr.mean()), "sir": float(sir.mean())}
    if not skip and len({start for _, start, _ in scene.turns}) > 1:
        figures["turns_right"] = turns_right(scene, references, streams, stream_of)
    return figures


def turns_right(scene: Scene, references: np.ndarray, streams: list[np.ndarray], stream_of: dict[int, int]) -> float:
    """Share of turns carried mainly by the talker's own output, and at half amplitude or more."""
    right = []
    for talker, start_s, end_s in scene.turns:
        span = slice(int(start_s * RATE), int(end_s * RATE))
        reference = references[talker, span]
        gains = [stream[span] @ reference / (reference @ reference) for stream in streams]
        right.append(talker in stream_of and np.argmax(gains) == stream_of[talker] and max(gains) >= 0.5)
    return float(np.mean(right))


def mean_of(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    """Each figure's mean over the rows that have it."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: float(np.mean([row[key] for row in rows if key in row])) for key in keys}


def seed_range(text: str) -> range:
    """``"0-9"`` or ``"3"``, for a ``--seeds`` flag."""
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)
