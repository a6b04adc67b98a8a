"""Hours of a meeting through the real ``serve --stdin``, as fast as it will take them, with faults injected.

    python -m bench.soak [--minutes 120] [--lap-s 120] [--meetings 13]

It takes as long as the engine needs for that much audio. Meetings of four follow each other in one room, each with
other voices and seats, and each is played in laps, at varying levels. Every other lap has a fault in its middle third,
and one subscriber never reads at all. A talker's id in a lap is that of the stream which carries most of their speech,
of as much as was played: some say most of it in that third.
"""

import argparse
import itertools
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import zmq

from bench.simulation import scenes
from bench.tools.harness import SERVE, Holes, Received, Server, Tap, stdin_flags, write_all
from bench.tools.report import report
from bench.tools.runs import SEED

SCENE = "meeting-line8"
N_TALKERS = scenes.RECIPES[SCENE].n_talkers
MEMORY_MARKS = (0.05, 0.25, 0.5, 0.75, 1.0)  # 6, 30, 60, 90 and 120 minutes of the default
LEAST_SHARE = 0.5  # of a talker's amplitude, as for a turn
STALL_S = 2.0  # long enough to be announced


def _set(channels: list[int], value: Callable[[np.ndarray], np.ndarray | float]) -> Callable[[np.ndarray], None]:
    def damage(audio: np.ndarray) -> None:
        audio[:, channels] = value(audio)

    return damage


def _not_finite(audio: np.ndarray) -> None:
    audio[::9973, 2], audio[::7919, 0] = np.nan, np.inf


def _hiss(audio: np.ndarray) -> np.ndarray:
    return 0.3 * np.random.default_rng(0).standard_normal((len(audio), 1))


SIGNAL_FAULTS = {
    "reference and another dead": _set([0, 5], lambda _: 0.0),
    "hiss": _set([3], _hiss),
    "NaN and infinity": _not_finite,
    "copied channel": _set([6], lambda audio: audio[:, [1]]),
    "clipping": _set(list(range(8)), lambda audio: np.clip(12 * audio, -1, 1)),
    "all muted": _set(list(range(8)), lambda _: 0.0),
    "one channel 10 dB down": _set([4], lambda audio: 0.316 * audio[:, [4]]),
}
FAULTS = (*SIGNAL_FAULTS, "process frozen", "pipe stalled")


class Lap(NamedTuple):
    level: float
    fault: str | None


def plan_laps(n_laps: int) -> list[Lap]:
    rng, faults = np.random.default_rng(0), itertools.cycle(FAULTS)
    return [Lap(rng.uniform(0.7, 1.0), next(faults) if lap % 2 else None) for lap in range(n_laps)]


def play(server: Server, mixtures: list[np.ndarray], laps: list[Lap]) -> None:
    for mixture, (level, fault) in zip(mixtures, laps, strict=True):
        before, middle, after = np.array_split(mixture * np.float32(level), 3)
        write_all(server.process.stdin, before)
        if fault in SIGNAL_FAULTS:
            SIGNAL_FAULTS[fault](middle)
        elif fault == "process frozen":
            server.process.suspend()
            time.sleep(STALL_S)
            server.process.resume()
        elif fault == "pipe stalled":
            time.sleep(STALL_S)
        write_all(server.process.stdin, middle)
        write_all(server.process.stdin, after)


class Identities:
    """Which stream carries each talker, lap by lap."""

    def __init__(self, references: np.ndarray, laps: list[Lap]) -> None:
        self._references = references / np.sum(references**2, axis=1, keepdims=True)
        in_middle = np.array_split(references * self._references, 3, axis=1)[1].sum(axis=1)
        self._played = [level * (1 - in_middle * (fault == "all muted")) for level, fault in laps]
        self._shares: dict[int, dict[str, np.ndarray]] = defaultdict(dict)

    def note(self, message: Received) -> None:
        lap, start = divmod(message.header["sample"], self._references.shape[1])
        references = self._references[:, start : start + len(message.audio)]
        share = references @ message.audio[: references.shape[1]] / self._played[min(lap, len(self._played) - 1)]
        self._shares[lap][message.stream] = self._shares[lap].get(message.stream, 0) + share

    def least_share(self) -> float:
        """That any talker's best stream had in any lap."""
        return float(min(np.max(list(lap.values()), axis=0).min() for lap in self._shares.values()))

    def of(self, talker: int) -> list[str]:
        """For the laps in which they had a stream."""
        best = (max((share[talker], stream) for stream, share in lap.items()) for lap in self._shares.values())
        return [stream for share, stream in best if share >= LEAST_SHARE]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=120, help="of audio, rounded to whole laps")
    parser.add_argument("--lap-s", type=int, default=120, help="the length of the meeting that is repeated")
    parser.add_argument("--meetings", type=int, default=13, help="among which the laps are shared")
    flags = parser.parse_args()
    n_laps, n_lap = max(round(60 * flags.minutes / flags.lap_s), 1), flags.lap_s * scenes.RATE
    laps, n_meetings, n_samples = plan_laps(n_laps), min(flags.meetings, n_laps), n_laps * n_lap
    meeting_of, mixtures, identities = [lap * n_meetings // n_laps for lap in range(n_laps)], [], []
    for seed in range(SEED, SEED + n_meetings):
        scene = scenes.make(SCENE, seed, flags.lap_s)
        if len({talker for talker, _, _ in scene.turns}) < N_TALKERS:
            parser.error("the lap is too short for everyone to have a turn; give a longer --lap-s")
        mixtures.append(scene.mixture)
        identities.append(Identities(scene.images[:, :, 0], laps))
    # The last few blocks are held back until the input ends, by when there is no process left to measure.
    marks = [share * n_samples - scenes.RATE for share in MEMORY_MARKS]

    memory, holes = [], Holes()
    n_rest = n_not_finite = 0
    with (
        Server([*SERVE, *stdin_flags(mixtures[0], scenes.RATE)]) as server,
        zmq.Context.instance().socket(zmq.SUB) as stalled,
        Tap(server.endpoint) as tap,
    ):
        stalled.subscribe(b"")
        stalled.connect(server.endpoint)
        played = [mixtures[each] for each in meeting_of]
        player = threading.Thread(target=play, args=(server, played, laps), daemon=True)
        started_s = time.perf_counter()
        player.start()
        for message in tap:
            holes.note(message)
            n_not_finite += np.count_nonzero(~np.isfinite(message.audio))
            if message.stream == "rest":
                n_rest += len(message.audio)
            elif message.kind == "audio":
                identities[meeting_of[min(message.header["sample"] // n_lap, n_laps - 1)]].note(message)
            if marks and message.kind != "event" and message.end >= marks[0]:
                minutes = (marks.pop(0) + scenes.RATE) / scenes.RATE / 60
                memory.append({"minutes of audio": minutes, "memory MB": server.memory_mb()})
                if not marks:
                    player.join()
                    server.process.stdin.close()
        took_s = time.perf_counter() - started_s
        exit_status = server.process.wait(30)

    ids = [each.of(talker) for each in identities for talker in range(N_TALKERS)]
    injected = Counter(lap.fault for lap in laps if lap.fault)
    events = Counter(event["type"] for event in tap.events)
    totals = {
        "times real time": n_samples / scenes.RATE / took_s,
        "lost samples": n_samples - n_rest,
        "holes in all streams": holes.n_samples,
        "messages dropped for the subscriber": holes.n_dropped,
        "not finite": n_not_finite,
        "skipped frames": tap.status["skipped_frames"],
        "worker restarts": tap.status["worker_restarts"],
        "talkers": len(ids),
        "ids given": events["speaker_joined"],
        "id changes": sum(before != after for each in ids for before, after in itertools.pairwise(each)),
        "least share of a lap": min(each.least_share() for each in identities),
        "talker laps without a stream": N_TALKERS * n_laps - sum(map(len, ids)),
        "exit status": exit_status,
    }
    tables = {
        f"{n_laps} laps of {SCENE}": [totals],
        "Memory": memory,
        "Faults injected": [{"fault": fault, "times": count} for fault, count in injected.items()],
        "Events": [{"event": kind, "times": count} for kind, count in sorted(events.items())],
    }
    report("soak", {title: rows for title, rows in tables.items() if rows}, ids_by_talker_and_lap=ids)


if __name__ == "__main__":
    main()
