"""Wake words that are missed, from the plain microphone and from the active speaker.

python -m bench.wake_words
python -m bench.wake_words television --seeds 0-15 --ms 400
python -m bench.wake_words --seeds 100-103 --live

By default the live engine runs in this process, as fast as it can. With --live the scene is played in real time into
`streamsep serve`, and heard from `streamsep wyoming` with Wyoming's own client. It needs the `wake` extra.
"""

import argparse
import asyncio
import re
import subprocess
from collections import Counter
from collections.abc import Iterator

import numpy as np

import streamsep
from bench.simulation import wake_scenes
from bench.simulation.scenes import RATE
from bench.simulation.wake_scenes import WakeScene
from bench.tools import harness, scoring
from bench.tools.report import report
from bench.tools.wake_engines import ENGINES
from streamsep import Message
from streamsep._wire.subscription import Subscription, View

LOOKAHEAD_MS = 1000  # as docs/assistant.md advises
BLOCK_MS = 16
BEFORE_S, AFTER_S = 2.0, 0.8  # of a wake word, which an engine hears too: its context, and its time to decide
TELEVISION = 1  # its id, as it is heard first


def messages_of(mixture: np.ndarray, lookahead_ms: float) -> Iterator[Message]:
    """What a service would publish."""
    settings = streamsep.Settings(lookahead_ms=lookahead_ms, block_ms=BLOCK_MS)
    separator, n_block = streamsep.Separator(RATE, mixture.shape[1], settings), RATE * BLOCK_MS // 1000
    yield Message("status", "", {"speakers": [], "algorithmic_latency_ms": separator.latency_ms})
    stretches = [separator.process(mixture[start : start + n_block]) for start in range(0, len(mixture), n_block)]
    for stretch in (*stretches, separator.flush()):
        for event in stretch.events:
            yield Message("event", "", {"type": event.type, "sample": event.sample, "into": event.into}, event.speaker)
        for speaker, audio in (*stretch.speakers.items(), (None, stretch.rest)):
            header = {"sample": stretch.sample, "rate": RATE, "active": speaker in stretch.active}
            yield Message("audio", "", header, speaker, audio)


def active_stream(messages: list[Message], ignore: list[int]) -> np.ndarray:
    view = View(Subscription.parse(["active"], None, [], ignore))
    given = [each for message in messages for each in view.add(message)] + view.flush()
    return np.concatenate([each.audio for each in given])


async def through_wyoming(mixture: np.ndarray, lookahead_ms: float) -> np.ndarray:
    from wyoming.audio import AudioChunk
    from wyoming.client import AsyncClient

    options = ["--stdin", f"f32le:{RATE}:{mixture.shape[1]}", "--lookahead-ms", f"{lookahead_ms:g}"]
    with harness.Server([*harness.SERVE, *options, "--block-ms", str(BLOCK_MS)]) as server:
        command = [*harness.STREAMSEP, "wyoming", server.endpoint, "--uri", "tcp://127.0.0.1:0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as bridge:
            try:
                uri = next(found[1] for line in bridge.stderr if (found := re.search(r"microphone at (\S+)", line)))
                async with AsyncClient.from_uri(uri) as client:
                    playing, pcm = asyncio.create_task(_play(mixture, server)), bytearray()
                    while len(pcm) < 2 * (len(mixture) - RATE // 10):
                        event = await asyncio.wait_for(client.read_event(), harness.SILENCE_LIMIT_S)
                        pcm += event.payload if AudioChunk.is_type(event.type) else b""
                    await playing
            finally:
                bridge.kill()
    return np.frombuffer(pcm, "<i2") / 32_768


async def _play(mixture: np.ndarray, server: harness.Server) -> None:
    loop, n_block = asyncio.get_running_loop(), RATE * BLOCK_MS // 1000
    start_s = loop.time() + 1  # for the subscription to take effect
    for start in range(0, len(mixture), n_block):
        await asyncio.sleep(start_s + start / RATE - loop.time())
        server.process.stdin.write(mixture[start : start + n_block].tobytes())
    server.process.stdin.close()


def signals_of(scene: WakeScene, condition: str, lookahead_ms: float, *, is_live: bool) -> dict[str, np.ndarray]:
    signals = {"microphone": scene.mixture[:, 0]}
    if is_live:
        return signals | {"active": asyncio.run(through_wyoming(scene.mixture, lookahead_ms))}
    messages = list(messages_of(scene.mixture, lookahead_ms))
    signals["active"] = active_stream(messages, [])
    if condition == "television":
        signals["active, television ignored"] = active_stream(messages, [TELEVISION])
    return signals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("conditions", nargs="*", metavar="CONDITION", default=list(wake_scenes.FIRST_S))
    parser.add_argument("--seeds", type=scoring.seed_range, default="100-135")
    parser.add_argument("--ms", type=float, default=LOOKAHEAD_MS, help="the look-ahead")
    parser.add_argument("--live", action="store_true", help="through the real commands, in real time")
    arguments = parser.parse_args()
    rows, calls = [], []
    for condition in arguments.conditions:
        misses: dict[str, Counter[str]] = {engine: Counter() for engine in ENGINES}
        n_calls = 0
        for seed in arguments.seeds:
            scene = wake_scenes.make(condition, seed)
            n_calls += len(scene.calls)
            for name, signal in signals_of(scene, condition, arguments.ms, is_live=arguments.live).items():
                for call in scene.calls:
                    heard = signal[round((call.start_s - BEFORE_S) * RATE) : round((call.woken_s + AFTER_S) * RATE)]
                    woke = {engine: wakes(heard, scene.wake_word) for engine, wakes in ENGINES.items()}
                    calls.append({"condition": condition, "seed": seed, "start_s": call.start_s, "from": name, **woke})
                    for engine in ENGINES:
                        misses[engine][name] += not woke[engine]
        rows += [{"room": condition, "engine": each, "wake words": n_calls, **misses[each]} for each in ENGINES]
    report("wake_words_live" if arguments.live else "wake_words", {"Misses": rows}, calls=calls)


if __name__ == "__main__":
    main()
