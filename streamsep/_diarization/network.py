"""The fitted weights, and the two kinds of small network that they fill. `python -m bench.fit` makes them.

The networks use only operations that numpy and PyTorch share, so fitting runs this very code.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
DILATIONS = (1, 2, 4, 8)
REACH = sum(DILATIONS)  # frames on either side that the temporal network sees

Weights = Mapping[str, Any]


@cache
def fitted(name: str) -> Weights:
    """Those of one network."""
    with np.load(WEIGHTS_FILE) as saved:
        return {key.partition(".")[2]: saved[key].astype(np.float32) for key in saved if key.startswith(f"{name}.")}


def perceptron(weights: Weights, inputs: Any) -> Any:
    """From (n, n_inputs) to log odds, (n, n_outputs): the mean over an ensemble, which is less often sure and wrong."""
    return members(weights, inputs).mean(axis=0)


def members(weights: Weights, inputs: Any) -> Any:
    """Each one's log odds, (n_members, n, n_outputs), through two hidden layers."""
    hidden = _layer(weights, "first", (inputs - weights["mean"]) * weights["scale"]).clip(min=0)
    return _layer(weights, "last", _layer(weights, "second", hidden).clip(min=0))


def temporal(weights: Weights, inputs: Any) -> Any:
    """Dilated convolutions along time, in which each source also sees the sum of the others.

    Args:
        inputs: (..., n_sources, n_frames + 2 * REACH, n_inputs).

    Returns:
        Log odds, (..., n_sources, n_frames, n_outputs).
    """
    hidden = _layer(weights, "first", (inputs - weights["mean"]) * weights["scale"]).clip(min=0)
    hidden = _layer(weights, "second", hidden)
    for step in DILATIONS:
        before, now, after = hidden[..., : -2 * step, :], hidden[..., step:-step, :], hidden[..., 2 * step :, :]
        told = _layer(weights, f"tell{step}", now).clip(min=0)
        others = (told.sum(axis=-3, keepdims=True) - told) @ weights[f"others{step}"]
        mixed = before @ weights[f"before{step}"] + _layer(weights, f"now{step}", now) + after @ weights[f"after{step}"]
        hidden = now + _layer(weights, f"out{step}", (mixed + others).clip(min=0))
    return _layer(weights, "last", hidden)


def _layer(weights: Weights, name: str, inputs: Any) -> Any:
    return inputs @ weights[name] + weights[f"{name}_bias"]
