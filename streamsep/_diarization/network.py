"""The fitted weights, and the two kinds of small network that they fill. `python -m bench.fit` makes them.

The networks use only operations that numpy and PyTorch share, so fitting runs this very code.
"""

from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamsep._types import Floats, Integers

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
DILATIONS = (1, 2, 4, 8)
REACH = sum(DILATIONS)  # frames on either side that the temporal network sees

Weights = Mapping[str, Any]


class Pairs(NamedTuple):
    """A perceptron's inputs for pairs of frames or groups. Each item's own features are stored only once."""

    leading: Floats  # (n_pairs, n), features of each pair, which come first in the input
    each: Floats  # (n_things, n), features of each item
    first: Integers  # (n_pairs,), rows of ``each``
    second: Integers
    trailing: Floats  # (n_pairs, n), features of each pair, which come last in the input

    def stacked(self) -> Floats:
        """(n_pairs, n_inputs)."""
        return np.column_stack([self.leading, self.each[self.first], self.each[self.second], self.trailing])


@cache
def fitted(name: str) -> Weights:
    """Load the weights of the network ``name``."""
    with np.load(WEIGHTS_FILE) as saved:
        return {key.partition(".")[2]: saved[key].astype(np.float32) for key in saved if key.startswith(f"{name}.")}


def perceptron(weights: Weights, inputs: Any) -> Any:
    """Log odds (n, n_outputs) from (n, n_inputs), averaged over an ensemble, which is less often confidently wrong."""
    return members(weights, inputs).mean(axis=0)


def on_pairs(name: str, pairs: Pairs) -> Floats:
    """The one output of a fitted ``perceptron`` for ``pairs.stacked()``, with each item's part computed only once."""
    weights, n_leading, n_each = fitted(name), pairs.leading.shape[1], pairs.each.shape[1]
    of_pair, of_first, of_second, bias = _first_layer(name, n_leading, n_each)
    hidden = np.concatenate([pairs.leading, pairs.trailing], axis=1, dtype=np.float32) @ of_pair
    hidden += (pairs.each @ of_first + bias).take(pairs.first, axis=1)
    hidden += (pairs.each @ of_second).take(pairs.second, axis=1)
    hidden = np.maximum(_layer(weights, "second", np.maximum(hidden, 0, out=hidden)), 0)
    return np.asarray(_layer(weights, "last", hidden)[..., 0].sum(axis=0) / len(hidden))


@cache
def _first_layer(name: str, n_leading: int, n_each: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The first layer with the input normalisation folded in, and its matrix split to match the fields of ``Pairs``."""
    weights = fitted(name)
    matrix = weights["scale"][:, None] * weights["first"]
    leading, first, second, trailing = np.split(matrix, n_leading + n_each * np.arange(3), axis=1)
    bias = weights["first_bias"] - weights["mean"][None] @ matrix
    return np.concatenate([leading, trailing], axis=1), first.copy(), second.copy(), bias


@lru_cache(maxsize=128)
def all_pairs(n_things: int) -> tuple[Integers, Integers]:
    """The lower and the higher index of each pair. The arrays are cached, and must not be changed."""
    first, second = np.triu_indices(n_things, 1)
    return first, second


def members(weights: Weights, inputs: Any) -> Any:
    """Each ensemble member's log odds, (n_members, n, n_outputs), through two hidden layers."""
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
