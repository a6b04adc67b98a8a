"""Whisper's weights as its makers publish them, turned into the 8-bit form that CTranslate2 runs.

CTranslate2's own converter needs PyTorch and transformers, which are ten times the size of all else that is installed.
"""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ctranslate2.specs import WhisperSpec
from safetensors.numpy import load_file
from tokenizers import Tokenizer

from streamsep._types import Floats

WEIGHTS = ("model.safetensors", "model-0*.safetensors")  # in one file, or in shards
_COPIED = ("tokenizer.json", "preprocessor_config.json")
NEEDED = (*WEIGHTS, *_COPIED, "config.json", "generation_config.json")
_TIMESTAMP_S = 0.02

_Weights = Mapping[str, Floats]


def weight_files(folder: Path) -> list[Path]:
    return sorted(path for pattern in WEIGHTS for path in folder.glob(pattern))


def convert(source: Path, target: Path) -> None:
    """From a folder in the layout of transformers into an empty one."""
    config, generation = (json.loads((source / name).read_bytes()) for name in NEEDED[-2:])
    if config["model_type"] != "whisper":
        raise ValueError(f"its type is {config['model_type']}")
    weights = {name: value for path in weight_files(source) for name, value in load_file(path).items()}
    n_layers, n_heads = config["decoder_layers"], config["decoder_attention_heads"]
    spec = WhisperSpec(config["encoder_layers"], config["encoder_attention_heads"], n_layers, n_heads)
    _set_encoder(spec.encoder, _under("model.encoder", weights))
    _set_decoder(spec.decoder, _under("model.decoder", weights))
    spec.decoder.projection.weight = weights.get("proj_out.weight", spec.decoder.embeddings.weight)
    spec.register_vocabulary(_vocabulary(source, config["vocab_size"]))
    spec.config.suppress_ids = generation.get("suppress_tokens") or []
    spec.config.suppress_ids_begin = generation.get("begin_suppress_tokens") or []
    spec.config.lang_ids = sorted(generation.get("lang_to_id", {}).values())
    later_heads = [(layer, head) for layer in range(n_layers // 2, n_layers) for head in range(n_heads)]
    spec.config.alignment_heads = generation.get("alignment_heads") or later_heads
    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(target))
    for name in _COPIED:
        shutil.copyfile(source / name, target / name)


def _set_encoder(spec: Any, weights: _Weights) -> None:
    _set_linear(spec.conv1, weights, "conv1")
    _set_linear(spec.conv2, weights, "conv2")
    _set_stack(spec, weights)


def _set_decoder(spec: Any, weights: _Weights) -> None:
    spec.embeddings.weight = weights["embed_tokens.weight"]
    _set_stack(spec, weights)
    for index, layer in enumerate(spec.layer):
        _set_attention(layer.attention, _under(f"layers.{index}", weights), "encoder_attn", ("q", "kv"))


def _set_stack(spec: Any, weights: _Weights) -> None:
    """What the encoder and the decoder have alike."""
    spec.position_encodings.encodings = weights["embed_positions.weight"]
    _set_norm(spec.layer_norm, weights, "layer_norm")
    for index, layer in enumerate(spec.layer):
        own = _under(f"layers.{index}", weights)
        _set_attention(layer.self_attention, own, "self_attn", ("qkv",))
        _set_norm(layer.ffn.layer_norm, own, "final_layer_norm")
        _set_linear(layer.ffn.linear_0, own, "fc1")
        _set_linear(layer.ffn.linear_1, own, "fc2")


def _set_attention(spec: Any, weights: _Weights, name: str, groups: tuple[str, ...]) -> None:
    """``groups`` says which of the query's, key's and value's projections are fused into one."""
    _set_norm(spec.layer_norm, weights, f"{name}_layer_norm")
    for linear, group in zip(spec.linear[:-1], groups, strict=True):
        _set_linear(linear, weights, *(f"{name}.{letter}_proj" for letter in group))
    _set_linear(spec.linear[-1], weights, f"{name}.out_proj")


def _set_linear(spec: Any, weights: _Weights, *names: str) -> None:
    """Stack the layers. The key's projection has no bias, so it gets zeros."""
    matrices = {name: weights[f"{name}.weight"] for name in names}
    spec.weight = np.concatenate(list(matrices.values()))
    spec.bias = np.concatenate(
        [weights.get(f"{name}.bias", np.zeros(len(matrix), matrix.dtype)) for name, matrix in matrices.items()]
    )


def _set_norm(spec: Any, weights: _Weights, name: str) -> None:
    spec.gamma, spec.beta = weights[f"{name}.weight"], weights[f"{name}.bias"]


def _under(prefix: str, weights: _Weights) -> _Weights:
    return {name.removeprefix(f"{prefix}."): value for name, value in weights.items() if name.startswith(f"{prefix}.")}


def _vocabulary(source: Path, n_tokens: int) -> list[str]:
    """Older tokenizers leave out the timestamps, which come last."""
    ids = Tokenizer.from_file(str(source / "tokenizer.json")).get_vocab()
    return sorted(ids, key=ids.__getitem__) + [f"<|{step * _TIMESTAMP_S:.2f}|>" for step in range(n_tokens - len(ids))]
