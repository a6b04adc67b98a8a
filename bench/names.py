"""How well enrolled people are named: python -m bench.names

Three people are enrolled from last week's meeting. This week's is in another room, on another array, with a stranger
among them, and everyone has four turns of 5 s. A stream is whoever's speech it correlates with most. A reader's two
weeks are the halves of one recording, which flatters the result. Needs the `voices` extra.

The delay of a live name is counted up to its first right announcement, in seconds of that person's own speech.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import streamsep
from bench.simulation import conversation, meeting_room, scenes
from bench.simulation.scenes import RATE, Scene
from bench.tools.report import report
from bench.tools.scoring import seed_range
from streamsep import Event
from streamsep._filtering.streams import joined
from streamsep._results import names_from

NAMES = ["Ada", "Bjørn Ek", "Chidi", None]
N_TURNS, TURN_S, PAUSE_S = 4, 5, 0.3
NOISE_LEFT = 0.3  # in what people are enrolled from, as in a separated track
BLOCK = RATE // 10


def week(speech: list[np.ndarray], rng: np.random.Generator) -> Scene:
    order = np.concatenate([rng.permutation(len(speech)) for _ in range(N_TURNS)])
    turns = [(int(who), 1 + (TURN_S + PAUSE_S) * n, 1 + TURN_S + (TURN_S + PAUSE_S) * n) for n, who in enumerate(order)]
    dry = np.zeros((len(speech), int((turns[-1][2] + 1) * RATE)), np.float32)
    for n, (who, start_s, _) in enumerate(turns):
        said = np.resize(speech[who], (N_TURNS, TURN_S * RATE))[n // len(speech)]
        dry[who, int(start_s * RATE) :][: len(said)] = said
    return meeting_room.stage(dry, turns, rng).scene


def two_weeks(seed: int) -> tuple[np.ndarray, Scene]:
    """What the first three are enrolled from, (3, n_samples), and this week's meeting."""
    rng = np.random.default_rng(seed)
    readers = rng.permutation(scenes.readers())[: len(NAMES)]
    halves = [np.array_split(np.concatenate(conversation.phrases(conversation.evened(each))), 2) for each in readers]
    before, now = week([each[0] for each in halves[:-1]], rng), week([each[1] for each in halves], rng)
    images = before.images[:, :, 0]
    return images + NOISE_LEFT * (before.mixture[:, 0] - images.sum(axis=0)), now


def measure(seed: int, model: Path) -> list[dict]:
    samples, scene = two_weeks(seed)
    with tempfile.TemporaryDirectory() as folder:
        voices = streamsep.Voices(folder, model)
        for name, sample in zip(NAMES, samples, strict=False):
            voices.enroll(name, sample, RATE)
        whole = streamsep.separate(scene.mixture, RATE, voices=voices)
        separator = streamsep.Separator(RATE, scene.mixture.shape[1], voices=voices)
    blocks = [separator.process(scene.mixture[at : at + BLOCK]) for at in range(0, len(scene.mixture), BLOCK)]
    live = joined([*blocks, separator.flush()])
    return [
        {"seed": seed, "mode": "whole", **judge(scene, whole.speakers, whole.names)},
        {"seed": seed, "mode": "live", **judge(scene, live.speakers, names_from(live.events))}
        | announcements(scene, live.speakers, live.events),
    ]


def judge(scene: Scene, streams: dict[int, np.ndarray], names: dict[int, str]) -> dict:
    true = {speaker: _person_in(scene, stream) for speaker, stream in streams.items()}
    return {
        "streams": len(streams),
        "wrong": sum(name != true[speaker] for speaker, name in names.items()),
        "named": len({name for speaker, name in names.items() if name == true[speaker]}),
        "with a stream": len(set(true.values()) - {None}),
    }


def announcements(scene: Scene, streams: dict[int, np.ndarray], events: tuple[Event, ...]) -> dict:
    """Each is judged by whose speech the stream had held until then."""
    delays_s, n_given, n_wrong = {}, 0, 0
    for event in events:
        if event.type == "speaker_named" and event.name:
            n_given += 1
            if event.name != _person_in(scene, streams[event.speaker][: event.sample]):
                n_wrong += 1
                continue
            starts_s = np.array([start_s for who, start_s, _ in scene.turns if NAMES[who] == event.name])
            delays_s.setdefault(event.name, float(np.clip(event.sample / RATE - starts_s, 0, TURN_S).sum()))
    return {"announced": n_given, "announced wrong": n_wrong, "delays_s": [delays_s.get(name) for name in NAMES[:-1]]}


def summary(rows: list[dict]) -> dict:
    total = {key: sum(row[key] for row in rows) for key, value in rows[0].items() if type(value) is int}
    n_people = (len(NAMES) - 1) * len(rows)
    figures = {
        "mode": rows[0]["mode"],
        "named %": 100 * total["named"] / n_people,
        "with a stream %": 100 * total["with a stream"] / n_people,
        "wrong names": f"{total['wrong']} of {total['streams']} streams",
    }
    if "delays_s" in rows[0]:
        delays_s = [np.inf if delay_s is None else delay_s for row in rows for delay_s in row["delays_s"]]
        figures["median delay, s"] = float(np.median(delays_s))  # whoever is never named counts as the latest
        figures["wrong at the time"] = f"{total['announced wrong']} of {total['announced']} announcements"
    return figures


def _person_in(scene: Scene, stream: np.ndarray) -> str | None:
    return NAMES[int(np.argmax(scene.images[:, : len(stream), 0] @ stream[: scene.images.shape[1]]))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=seed_range, default=range(100, 130), help="two meetings each, as in 0-9")
    parser.add_argument("--voice-model", type=Path, default=scenes.DATA / "models" / "campplus.onnx")
    arguments = parser.parse_args()
    rows = []
    for seed in arguments.seeds:
        rows += measure(seed, arguments.voice_model)
        print(*rows[-2:], sep="\n", flush=True)
    report("names", {"Names": [summary(rows[0::2]), summary(rows[1::2])]}, rows=rows)


if __name__ == "__main__":
    main()
