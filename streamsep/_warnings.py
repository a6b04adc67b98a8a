"""Stable codes for warnings, whose sentences may be reworded at any release. docs/wire.md lists them."""

from collections.abc import Sequence
from typing import Literal, get_args

Grave = Literal[
    "no_input", "digital_silence", "too_few_microphones", "losing_audio", "analysis_restarting", "analysis_stuck"
]
"""A room with any of these is unwell."""

Mild = Literal[
    "silent_from_start",
    "broken_samples",
    "clipping",
    "weak_channel",
    "strong_channel",
    "dc_offset",
    "reversed_polarity",
    "gain_changed",
    "order_changed",
    "clock_drift",
    "ticks",
    "own_microphones",
    "speaker_limit",
    "speakers_alike",
    "shared_stream",
    "too_many_talkers",
    "no_directions",
    "damaged_input",
    "bad_messages",
    "updates_slowed",
    "analysis_failed",
    "naming_failed",
    "other",
]

GRAVE: tuple[Grave, ...] = get_args(Grave)
MILD: tuple[Mild, ...] = get_args(Mild)


class _Coded(str):
    """It is still a string, so the engine and the reports pass it on without knowing of codes."""

    code: str


def coded(code: Grave | Mild, sentence: str) -> str:
    """The sentence, from which ``code_of`` can read the code."""
    warning = _Coded(sentence)
    warning.code = code
    return warning


def code_of(warning: str) -> str:
    return warning.code if isinstance(warning, _Coded) else "other"


def health_fields(warnings: Sequence[str]) -> dict[str, object]:
    """What a status says of these warnings."""
    codes = [code_of(warning) for warning in warnings]
    return {"well": not any(code in GRAVE for code in codes), "warnings": list(warnings), "warning_codes": codes}
