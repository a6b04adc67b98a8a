"""What the service costs, and what arrives over the wire, with audio paced into ``serve --stdin``.

    python -m bench.serve [--parts PART ...] [--seconds S] [--subscribers 1 5 20 50]

The parts are wire, quiet, lookahead, loopback, crowd, small, subscribers and large. All run in real time, which
takes about 20 minutes. With --seconds, scenes are cut short, and those with turns may then lack some people.
"""

import argparse
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np
import psutil
import zmq
from scipy.signal import resample_poly

from bench.latency import PASS_THROUGH
from bench.simulation import catalogue, scenes
from bench.tools import scoring
from bench.tools.harness import SERVE, Feed, Server, Tap, stdin_flags, write_all
from bench.tools.report import report
from bench.tools.runs import SCENE, SEED, file_run, paced_run
from streamsep._input.arrays import PRESETS

LARGE_RATE = 48_000
STAGE_SHARE = 0.125  # of the scene, for each number of subscribers
SMALL_SCENE, SMALL_SHARE = "table-respeaker4", 0.25  # of a core: a stand-in for a Raspberry Pi's


def wire(scene: scenes.Scene, *flags: str) -> list[dict[str, object]]:
    figures, streams = paced_run([*SERVE, *flags], scene.mixture, scenes.RATE)
    score = scoring.judge(scene, streams, min(scoring.WARM_UP_S, len(scene.mixture) / scenes.RATE / 2), bss=False)
    figures |= {"SI-SDR dB": score["si_sdr"], "input SI-SDR dB": score["si_sdr_input"]}
    return [figures]


def quiet(scene: scenes.Scene) -> list[dict[str, object]]:
    """The scene without its talkers."""
    noise = scene.mixture - scene.images.sum(axis=0)
    programs = {"pass-through": PASS_THROUGH, "serve": SERVE}
    return against_first(
        [{"program": name} | paced_run(each, noise, scenes.RATE)[0] for name, each in programs.items()]
    )


def crowd(seed: int, duration_s: float | None) -> list[dict[str, object]]:
    rows = []
    for name in ("table-uma8", "crowd-uma8"):
        scene = living(name, seed, duration_s)
        rows.append({"scene": name, "people": len(scene.images)} | paced_run(SERVE, scene.mixture, scenes.RATE)[0])
    return against_first(rows)


def small(seed: int, duration_s: float | None) -> list[dict[str, object]]:
    scene, rows = living(SMALL_SCENE, seed, duration_s), []
    for share in (None, SMALL_SHARE):
        figures, streams = file_run([*SERVE, "--block-ms", "16"], scene.mixture, scenes.RATE, share)
        si_sdr = scoring.judge(scene, streams, bss=False)["si_sdr"]
        rows.append({"share of a core": share, "people": len(scene.images)} | figures | {"SI-SDR dB": si_sdr})
    return rows


def against_first(rows: list[dict[str, object]]) -> list[dict[str, object]]:
    return [row | {"times the first": row["CPU s per s"] / rows[0]["CPU s per s"]} for row in rows]


def living(name: str, seed: int, duration_s: float | None) -> scenes.Scene:
    """With a duration, its start, and those who talk in that."""
    scene = catalogue.make(name, seed)
    if duration_s is None:
        return scene
    n_samples = round(duration_s * scenes.RATE)
    talkers = sorted({talker for talker, start_s, _ in scene.turns if start_s < duration_s})
    return replace(scene, mixture=scene.mixture[:n_samples], images=scene.images[talkers, :n_samples], turns=[])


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


def subscribers(mixture: np.ndarray, counts: Sequence[int], stage_s: float) -> list[dict[str, object]]:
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
                    | {"memory MB": round(server.memory_mb())}
                    | {"delay to sending ms": tap.status["delay_ms"]}
                )
    return rows


def large(seed: int, duration_s: float) -> list[dict[str, object]]:
    if not hasattr(psutil.Process, "cpu_affinity"):
        sys.exit("this system cannot pin a process to a core; leave out the part 'large'")
    scenes.ARRAYS.setdefault("uma16", np.array(PRESETS["uma16"].mics_m))
    scene = scenes.build(scenes.Recipe("uma16", 4, 0.36, duration_s, snr_db=25), "party-uma16", seed)
    audio = resample_poly(scene.mixture, LARGE_RATE, scenes.RATE).astype(np.float32)
    figures, _ = paced_run(SERVE, audio, LARGE_RATE, core=psutil.Process().cpu_affinity()[-1])
    return [figures]


def loopback(seed: int, duration_s: float | None) -> list[dict[str, object]]:
    """The same microphones, with the loopback left out, used, and used as both channels of a stereo one."""
    audio, rows = living("playback-line8", seed, duration_s).mixture, []
    audio = np.c_[audio, audio[:, -1]]
    for channels in ("none", "8", "8,9"):
        figures, _ = paced_run([*SERVE, "--channels", "0-7", "--loopback", channels], audio, scenes.RATE)
        rows.append({"--loopback": channels} | figures)
    return rows


def main() -> None:
    parts = {
        "wire": (f"{SCENE} to one subscriber", lambda: wire(scene)),
        "quiet": ("A room with nobody talking", lambda: quiet(scene)),
        "lookahead": (f"{SCENE} with --lookahead-ms 1000", lambda: wire(scene, "--lookahead-ms", "1000")),
        "loopback": ("8 microphones and a loudspeaker", lambda: loopback(flags.seed, flags.seconds)),
        "crowd": ("More people", lambda: crowd(flags.seed, flags.seconds)),
        "small": (f"{SMALL_SCENE} with --block-ms 16 on a small computer", lambda: small(flags.seed, flags.seconds)),
        "subscribers": (
            "Growth with subscribers",
            lambda: subscribers(scene.mixture, flags.subscribers, STAGE_SHARE * scene_s),
        ),
        "large": ("16 microphones at 48 kHz and 4 talkers, on one core", lambda: large(flags.seed, scene_s / 2)),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seconds", type=float, help="of each scene, and not all of it; the large array gets half")
    parser.add_argument("--subscribers", type=int, nargs="+", default=[1, 5, 20, 50])
    parser.add_argument("--seed", type=int, default=SEED)
    flags = parser.parse_args()

    scene = scenes.make(SCENE, flags.seed, flags.seconds)
    scene_s = len(scene.mixture) / scenes.RATE
    report("serve", {title: measure() for title, measure in map(parts.get, flags.parts)})


if __name__ == "__main__":
    main()
