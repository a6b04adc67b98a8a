"""What the service costs, and what arrives over the wire, with audio paced into ``serve --stdin``.

    python -m bench.serve [--parts wire subscribers large loopback] [--seconds 40] [--subscribers 1 5 20 50]

CPU time is that of all the process's threads, from when it is serving.
"""

import argparse
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import psutil
import zmq
from scipy.signal import resample_poly

from bench import catalogue, scenes, scoring
from bench.harness import SERVE, Feed, Server, Tap, assemble, count_holes, stdin_flags, write_all
from bench.latency import PASS_THROUGH
from bench.report import report
from bench.yardstick import SCENE, yardstick
from streamsep._input.arrays import PRESETS

LARGE_RATE = 48_000
STAGE_SHARE = 0.125  # of --seconds, for each number of subscribers and for the pass-through


def paced_run(
    command: Sequence[str], audio: np.ndarray, rate: int, core: int | None = None
) -> tuple[dict[str, object], list[np.ndarray]]:
    """Figures for one subscriber, and each speaker's stream as it arrived."""
    with Server([*command, *stdin_flags(audio, rate)], core=core) as server, Tap(server.endpoint) as tap:
        messages, cpu_before_s = [], server.cpu_s()
        with Feed(server.process.stdin, audio, rate) as feed:
            for message in tap:
                messages.append(message)
                if message.stream == "rest" and message.end >= len(audio):
                    break
            cpu_s, memory_mb = server.cpu_s() - cpu_before_s, server.memory_mb()
    delays_s = [each.at_s - feed.spoken_s(each.header["sample"]) for each in messages if each.stream == "rest"]
    statuses = [each.header for each in messages if each.kind == "status"]
    streams = assemble(messages, len(audio))
    figures = {
        "speakers": len(streams) - 1,
        "CPU s per s": cpu_s / (len(audio) / rate),
        "memory MB": round(memory_mb),
        "p99 delay ms": 1000 * np.percentile(delays_s, 99),
        "lost samples": count_holes(messages),
        "skipped frames": tap.status.get("skipped_frames"),
        "seconds slowed": sum(each["updates_slowed"] for each in statuses) if statuses else None,
    }
    return figures, [stream for name, stream in streams.items() if name != "rest"]


def wire(scene: scenes.Scene, unit: float) -> list[dict[str, object]]:
    figures, streams = paced_run(SERVE, scene.mixture, scenes.RATE)
    score = scoring.judge(scene, streams, min(scoring.WARM_UP_S, len(scene.mixture) / scenes.RATE / 2))
    figures |= {"SI-SDR dB": score["si_sdr"], "input SI-SDR dB": score["si_sdr_input"]}
    floor, _ = paced_run(PASS_THROUGH, scene.mixture[: int(STAGE_SHARE * len(scene.mixture))], scenes.RATE)
    return [
        {"program": program, "of the yardstick": each["CPU s per s"] / unit, **each}
        for program, each in (("serve", figures), ("pass-through", floor))
    ]


@contextmanager
def subscriber(endpoint: str) -> Iterator[None]:
    """Reads everything and throws it away, inside libzmq, so that fifty of them leave the machine some time."""

    def drain() -> None:
        with suppress(zmq.ContextTerminated), context.socket(zmq.SUB) as socket, context.socket(zmq.PUB) as nowhere:
            socket.linger = 0
            socket.subscribe(b"")
            socket.connect(endpoint)
            is_up.set()
            zmq.proxy(socket, nowhere)

    context, is_up = zmq.Context(), threading.Event()
    threading.Thread(target=drain, daemon=True).start()
    is_up.wait()
    try:
        yield
    finally:
        context.term()


def subscribers(mixture: np.ndarray, counts: Sequence[int], stage_s: float, unit: float) -> list[dict[str, object]]:
    rows, n_connected = [], 0
    with Server([*SERVE, *stdin_flags(mixture, scenes.RATE)]) as server, ExitStack() as stack:
        write_all(server.process.stdin, mixture[: len(mixture) // 2])  # unpaced, so that every stage has its speakers
        stack.enter_context(Feed(server.process.stdin, mixture, scenes.RATE))
        for count in sorted(counts):
            for _ in range(count - n_connected):
                stack.enter_context(subscriber(server.endpoint))
            n_connected = count
            time.sleep(0.5)
            cpu_before_s = server.cpu_s()
            time.sleep(stage_s)
            load = (server.cpu_s() - cpu_before_s) / stage_s
            with Tap(server.endpoint) as tap:
                rows.append(
                    {"subscribers": count, "speakers": len(tap.status["speakers"]), "CPU s per s": load}
                    | {"of the yardstick": load / unit, "memory MB": round(server.memory_mb())}
                    | {"delay to sending ms": tap.status["delay_ms"]}
                )
    return rows


def large(duration_s: float) -> list[dict[str, object]]:
    if not hasattr(psutil.Process, "cpu_affinity"):
        sys.exit("this system cannot pin a process to a core; leave out the part 'large'")
    scenes.ARRAYS.setdefault("uma16", np.array(PRESETS["uma16"].mics_m))
    scene = scenes.build(scenes.Recipe("uma16", 4, 0.36, duration_s, snr_db=25), "party-uma16", 0)
    audio = resample_poly(scene.mixture, LARGE_RATE, scenes.RATE).astype(np.float32)
    figures, _ = paced_run(SERVE, audio, LARGE_RATE, core=psutil.Process().cpu_affinity()[-1])
    return [figures]


def loopback(seed: int, duration_s: float) -> list[dict[str, object]]:
    """The same microphones, with the loopback left out, used, and used as both channels of a stereo one."""
    audio = catalogue.make("playback-line8", seed).mixture[: round(duration_s * scenes.RATE)]
    audio = np.c_[audio, audio[:, -1]]
    return [
        {"--loopback": channels}
        | paced_run([*SERVE, "--channels", "0-7", "--loopback", channels], audio, scenes.RATE)[0]
        for channels in ("none", "8", "8,9")
    ]


def main() -> None:
    parts = ["wire", "subscribers", "large", "loopback"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seconds", type=float, default=40, help="of the scene; the large array gets half")
    parser.add_argument("--subscribers", type=int, nargs="+", default=[1, 5, 20, 50])
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()

    tables, unit = {}, None
    if {"wire", "subscribers"} & set(flags.parts):
        scene = scenes.make(SCENE, flags.seed, flags.seconds)
        unit = yardstick(scene.mixture)
    if "wire" in flags.parts:
        tables[f"{SCENE} to one subscriber; the yardstick takes {unit:.3f} CPU s per s"] = wire(scene, unit)
    if "subscribers" in flags.parts:
        stage_s = STAGE_SHARE * flags.seconds
        tables["Growth with subscribers"] = subscribers(scene.mixture, flags.subscribers, stage_s, unit)
    if "large" in flags.parts:
        tables["16 microphones at 48 kHz and 4 talkers, on one core"] = large(flags.seconds / 2)
    if "loopback" in flags.parts:
        tables["8 microphones and a loudspeaker"] = loopback(flags.seed, flags.seconds)
    report("serve", tables, yardstick_cpu_s_per_s=unit)


if __name__ == "__main__":
    main()
