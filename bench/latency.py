"""Delay from when a sample is spoken into the source until a subscriber in another process has it.

    python -m bench.latency [--seconds 10] [--warm-up 8] [--rates 16000 48000] [--sources stdin microphone]

Each message counts once, by its oldest sample and by the last stream to arrive. Only the benchmark's own clock is
used. Beside each run of serve is a pass-through with the same block, look-ahead and sockets.
"""

import argparse
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import islice

import numpy as np
from scipy.signal import correlate, resample_poly

from bench.simulation import scenes
from bench.tools import microphone
from bench.tools.harness import (
    BLOCK_S,
    SERVE,
    Feed,
    Received,
    Server,
    Tap,
    assemble,
    count_holes,
    stdin_flags,
    write_all,
)
from bench.tools.report import report, result_path
from bench.tools.runs import SCENE, SEED

FLOOR_MS = 8.0
PASS_THROUGH = [sys.executable, "-m", "bench.tools.passthrough"]
PASS_THROUGH_WARM_UP_S = 1.0
N_PHASE_BLOCKS = 50  # of noise: plenty for a correlation


def measure(
    command: Sequence[str], source: str, audio: np.ndarray, rate: int, warm_up_s: float, duration_s: float
) -> tuple[np.ndarray, int, int]:
    """The delays in ms, the lost samples and the number of speakers."""
    with ExitStack() as stack:
        if source == "stdin":
            server = stack.enter_context(Server([*command, *stdin_flags(audio, rate)]))
            pipe = server.process.stdin
            tap = stack.enter_context(Tap(server.endpoint))
        else:
            pipe, env = stack.enter_context(microphone.virtual_microphone(rate))
            noise = 1e-4 * np.random.default_rng(0).standard_normal((rate, audio.shape[1]))
            with Feed(pipe, noise, rate):  # a device that gives nothing cannot be opened
                server = stack.enter_context(Server([*command, "--device", microphone.NAME, "--rate", str(rate)], env))
                tap = stack.enter_context(Tap(server.endpoint))
                n_padding = find_phase(tap, noise[:, 0], rate)
            write_all(pipe, noise[:n_padding].ravel())
        feed = stack.enter_context(Feed(pipe, audio, rate))
        messages = []
        for message in tap:
            if message.at_s > feed.spoken_s(0) + warm_up_s + duration_s:
                break
            if message.kind == "audio" and message.at_s > feed.spoken_s(0) + warm_up_s:
                messages.append(message)

    offset = 0 if source == "stdin" else find_offset(messages, audio[:, 0], rate)
    last = [message for message in messages if message.stream == "rest"]
    spoken_s = feed.spoken_s(np.array([message.header["sample"] + offset for message in last]))
    delays_ms = 1000 * (np.array([message.at_s for message in last]) - spoken_s)
    return delays_ms, count_holes(messages), len({message.stream for message in messages}) - 1


def find_phase(tap: Tap, noise: np.ndarray, rate: int) -> int:
    """By how many samples the feed's blocks end before the device's, while a second of ``noise`` is looped.

    A sound card hands over each block as it ends. The sound server may start its stream within one of the feed's
    writes, and every block would then wait for the next write, for 1.3 or 2.7 ms at 48 kHz.
    """
    messages = list(islice((message for message in tap if message.stream == "rest"), N_PHASE_BLOCKS))
    return find_offset(messages, np.tile(noise, 2), rate) % round(BLOCK_S * rate)


def find_offset(messages: Sequence[Received], reference: np.ndarray, rate: int) -> int:
    """What turns a device's sample number into the feed's. All streams together are the reference microphone."""
    start = messages[0].header["sample"]
    heard = sum(assemble(messages, start + rate).values())[start:]
    return int(np.argmax(correlate(reference, heard, "valid"))) - start


def plot(delays_ms: dict[str, np.ndarray]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for index, (label, delays) in enumerate(delays_ms.items()):
        later = 1 - np.arange(len(delays)) / len(delays)
        axes.semilogy(np.sort(delays), later, "--" if index % 2 else "-", color=f"C{index // 2}", label=label)
    axes.axvline(FLOOR_MS, color="grey", linewidth=1)
    axes.set(xlabel="delay, ms", ylabel="share of messages that took longer")
    axes.legend(fontsize="small")
    figure.savefig(result_path("latency.png"), dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=10, help="measured in each run")
    parser.add_argument("--warm-up", type=float, default=8, help="seconds in which serve finds the speakers")
    parser.add_argument("--rates", type=int, nargs="+", default=[16_000, 48_000])
    parser.add_argument("--sources", nargs="+", choices=["stdin", "microphone"], default=["stdin", "microphone"])
    flags = parser.parse_args()
    if "microphone" in flags.sources and not microphone.is_available():
        sys.exit("the virtual microphone needs PulseAudio; install it, or give --sources stdin")

    mixture = scenes.make(SCENE, SEED, max(40, flags.warm_up + flags.seconds + 1)).mixture
    rows, curves = [], {}
    for rate in flags.rates:
        audio = resample_poly(mixture, rate, scenes.RATE).astype(np.float32)
        for source in flags.sources:
            programs = (("serve", SERVE, flags.warm_up), ("pass-through", PASS_THROUGH, PASS_THROUGH_WARM_UP_S))
            for program, command, warm_up_s in programs:
                delays_ms, n_lost, n_speakers = measure(command, source, audio, rate, warm_up_s, flags.seconds)
                curves[f"{program}, {source}, {rate / 1000:g} kHz"] = delays_ms
                median, p99 = np.percentile(delays_ms, [50, 99])
                rows.append(
                    {"source": source, "rate": rate, "program": program, "speakers": n_speakers}
                    | {"median ms": median, "p99 ms": p99, "max ms": delays_ms.max()}
                    | {"median / floor": median / FLOOR_MS, "p99 / floor": p99 / FLOOR_MS, "lost samples": n_lost}
                )
    plot(curves)
    report("latency", {f"End-to-end delay on {SCENE}; the floor is {FLOOR_MS:g} ms": rows})


if __name__ == "__main__":
    main()
