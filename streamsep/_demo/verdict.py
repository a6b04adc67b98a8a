"""How well the saved streams match what each talker really said."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamsep._demo.scene import RATE, Scene
from streamsep._types import Floats


@dataclass(frozen=True)
class Verdict:
    """One talker's SI-SDR while everybody talks, at microphone 0 and in the stream that is most like them."""

    talker: int
    speaker: int | None  # None if no stream was left for them
    before_db: float
    after_db: float


def judge(scene: Scene, streams: Mapping[int, Floats]) -> list[Verdict]:
    last_turns = {talker: (start_s, end_s) for talker, start_s, end_s in scene.turns}.values()
    span = slice(round(RATE * max(turn[0] for turn in last_turns)), round(RATE * min(turn[1] for turn in last_turns)))
    truths = scene.images[:, span, 0]
    before_db = [_si_sdr(truth, scene.mixture[span, 0]) for truth in truths]
    pairs = [
        Verdict(talker, speaker, before_db[talker], _si_sdr(truth, stream[span]))
        for talker, truth in enumerate(truths)
        for speaker, stream in streams.items()
    ]
    found: dict[int, Verdict] = {}
    for pair in sorted(pairs, key=lambda pair: -pair.after_db):
        if all(pair.talker != taken.talker and pair.speaker != taken.speaker for taken in found.values()):
            found[pair.talker] = pair
    return [found.get(talker, Verdict(talker, None, level, level)) for talker, level in enumerate(before_db)]


def _si_sdr(truth: Floats, estimate: Floats) -> float:
    target = truth * (estimate @ truth) / (truth @ truth)
    return float(10 * np.log10(max(np.sum(target**2) / (np.sum((estimate - target) ** 2) + 1e-12), 1e-3)))
