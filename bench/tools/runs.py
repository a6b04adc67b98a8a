"""One run of a service in real time, with one subscriber: its figures, and each speaker's stream as it arrived.

CPU time is that of all the process's threads, from when it is serving.
"""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import soundfile as sf

from bench.tools.harness import Feed, Received, Server, Tap, assemble, count_holes, stdin_flags
from bench.tools.throttle import throttled

SCENE, SEED = "party-line8", 115  # on which cost and delay are measured, unless another scene is named

Run = tuple[dict[str, object], list[np.ndarray]]


def paced_run(
    command: Sequence[str], audio: np.ndarray, rate: int, core: int | None = None, env: Mapping[str, str] | None = None
) -> Run:
    """From standard input."""
    with (
        Server([*command, *stdin_flags(audio, rate)], env, core) as server,
        Tap(server.endpoint) as tap,
        Feed(server.process.stdin, audio, rate) as feed,
    ):
        messages, (figures, streams) = _listen(server, tap, len(audio), rate)
    delays_s = [each.at_s - feed.spoken_s(each.header["sample"]) for each in messages if each.stream == "rest"]
    return figures | {"p99 delay ms": 1000 * np.percentile(delays_s, 99)}, streams


def file_run(command: Sequence[str], audio: np.ndarray, rate: int, share: float | None) -> Run:
    """From a file, held to ``share`` of a core. Like a microphone, and unlike a pipe, it drops what is not read."""
    with tempfile.TemporaryDirectory() as folder:
        sf.write(path := Path(folder, "in.wav"), audio, rate, "FLOAT")
        with (
            Server([*command, "--file", str(path), "--loop"]) as server,
            throttled(server.process, share) if share else nullcontext("nothing") as means,
            Tap(server.endpoint) as tap,
        ):
            _, (figures, streams) = _listen(server, tap, len(audio), rate)
    return {"held by": means} | figures, streams


def _listen(server: Server, tap: Tap, n_samples: int, rate: int) -> tuple[list[Received], Run]:
    messages, cpu_before_s = [], server.cpu_s()
    for message in tap:
        messages.append(message)
        if message.stream == "rest" and message.end >= n_samples:
            break
    cpu_s, memory_mb = server.cpu_s() - cpu_before_s, server.memory_mb()
    statuses = [each.header for each in messages if each.kind == "status"]
    streams = assemble(messages, n_samples)
    figures = {
        "speakers": len(streams) - 1,
        "CPU s per s": cpu_s / (n_samples / rate),
        "memory MB": round(memory_mb),
        "lost samples": count_holes(messages),
        "skipped frames": tap.status.get("skipped_frames"),
        "seconds slowed": sum(each["updates_slowed"] for each in statuses) if statuses else None,
    }
    return messages, (figures, [stream for name, stream in streams.items() if name != "rest"])
