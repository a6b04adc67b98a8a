"""Gradient descent on the networks of ``streamsep._diarization.network``. Only this module needs PyTorch."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from streamsep._diarization import network

Weights = dict[str, np.ndarray]
Tensors = dict[str, torch.Tensor]
PEAK_RATE = 4e-3


def fit_perceptron(
    inputs: np.ndarray,
    targets: np.ndarray,
    importance: np.ndarray,
    widths: tuple[int, int],
    n_epochs: int,
    decay: float,
    jitter: float = 0.0,
    n_members: int = 1,
) -> Weights:
    """From (n_examples, n_inputs), chances (n_examples, n_outputs), and how much each of those counts.

    Args:
        jitter: Noise on each input, in units of its spread. It keeps the network from leaning on fine differences.
        n_members: Of the ensemble. Each has a start and a jitter of its own, and is fitted by itself.
    """
    generator = torch.Generator().manual_seed(0)
    rng, n_batch = np.random.default_rng(0), min(512, len(inputs) // 200 + 16)
    layers = {"first": (inputs.shape[1], widths[0]), "second": widths, "last": (widths[1], targets.shape[1])}

    def losses(weights: Tensors) -> Iterable[torch.Tensor]:
        for _ in range(n_epochs):
            for rows in np.array_split(rng.permutation(len(inputs)), len(inputs) // n_batch):
                x, y, w = (torch.from_numpy(each[rows]).float() for each in (inputs, targets, importance))
                noise = torch.rand((n_members, *x.shape), generator=generator).sub_(0.5)
                found = network.members(weights, x + noise.mul_(jitter * 12**0.5 / weights["scale"]))
                yield cross_entropy(found, y.expand_as(found), w)

    starts = [_started(layers, inputs[:: len(inputs) // 50_000 + 1], rng) for _ in range(n_members)]
    start = {name: np.stack([np.atleast_2d(each[name]) for each in starts]) for name in starts[0]}
    start |= {name: starts[0][name] for name in ("mean", "scale")}
    return _descend(start, losses, n_epochs * (len(inputs) // n_batch), decay)


def fit_temporal(
    draw_batch: Callable[[np.random.Generator], Sequence[np.ndarray]], width: int, n_steps: int, decay: float
) -> Weights:
    """``draw_batch`` gives inputs for ``network.temporal``, targets and their importance."""
    rng = np.random.default_rng(0)
    some = [draw_batch(rng) for _ in range(20)]
    inputs = np.concatenate([x.reshape(-1, x.shape[-1]) for x, *_ in some])
    layers = {
        "first": (inputs.shape[1], 2 * width),
        "second": (2 * width, width),
        "last": (width, some[0][1].shape[-1]),
    }
    for step in network.DILATIONS:
        layers |= {f"{name}{step}": (width, width) for name in ("before", "now", "after", "out")}
        layers |= {f"tell{step}": (width, width // 2), f"others{step}": (width // 2, width)}

    def losses(weights: Tensors) -> Iterable[torch.Tensor]:
        for _ in range(n_steps):
            x, y, w = (torch.from_numpy(each).float() for each in draw_batch(rng))
            yield cross_entropy(network.temporal(weights, x), y, w)

    return _descend(_started(layers, inputs, rng), losses, n_steps, decay)


def _started(layers: dict[str, tuple[int, int]], inputs: np.ndarray, rng: np.random.Generator) -> Weights:
    inputs = inputs.astype(np.float32)
    weights = {"mean": inputs.mean(axis=0), "scale": 1 / (inputs.std(axis=0) + 1e-2)}
    for name, shape in layers.items():
        weights[name] = rng.standard_normal(shape) * np.sqrt(0.5 / shape[0])
        if not name.startswith(("before", "after", "others")):
            weights[f"{name}_bias"] = np.zeros(shape[1])
    return weights


def _descend(
    start: Weights, losses: Callable[[Tensors], Iterable[torch.Tensor]], n_steps: int, decay: float
) -> Weights:
    torch.set_num_threads(1)  # with more, the result would depend on the machine's cores
    torch.set_flush_denormal(True)
    weights = {name: torch.tensor(values, dtype=torch.float32) for name, values in start.items()}
    free = [values.requires_grad_() for name, values in weights.items() if name not in ("mean", "scale")]
    optimiser = torch.optim.AdamW(free, weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, PEAK_RATE, total_steps=n_steps, pct_start=0.1)
    for loss in losses(weights):
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(free, 1.0)
        optimiser.step()
        schedule.step()
    return {name: values.detach().numpy() for name, values in weights.items()}
