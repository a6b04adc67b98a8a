"""How good the minutes are: python -m bench.transcript

Meetings of whole sentences, round a table as in bench.meetings, are scored by meeteval's cpWER, in which a word
counts only for the right person. The row "transcribe" runs the command, with no help. The other two get the true turns
and the same recogniser: "alone" hears each talker by themselves with the room's noise, which is what perfect separation
would give, and "microphone" hears the first microphone. Needs `pip install -e ".[bench-minutes]"`.
"""

import argparse
import json
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile as sf
from meeteval.io import SegLST
from meeteval.wer import cp_word_error_rate

from bench.simulation import meeting_room, scenes
from bench.simulation.scenes import RATE, Scene
from bench.tools.harness import STREAMSEP
from bench.tools.recogniser import SPELLINGS
from bench.tools.report import report
from bench.tools.scoring import seed_range
from streamsep import Turn
from streamsep._output.rttm import write_rttm

STREAM = 79  # keeps these scenes' random numbers apart from any others with the same seed
DURATION_S = 80  # after which nobody starts
LONGEST_SENTENCE_S = 12
OVERLAP_CHANCE, OVERLAP_S, PAUSE_S = 0.5, (0.5, 3.0), (0.1, 1.0)
CONDITIONS = ("alone", "transcribe", "microphone")


def meeting(seed: int) -> tuple[Scene, list[dict]]:
    """Up to four readers, who cut in on each other half of the time, and what they say as a segment list."""
    rng = np.random.default_rng([STREAM, seed])
    stock = [_sentences(reader, rng) for reader in rng.permutation(scenes.readers())[: rng.integers(3, 5)]]
    said, turns, free_s = [], [], np.zeros(len(stock))
    who, start_s = -1, 1.0
    while start_s < DURATION_S and (others := [each for each, own in enumerate(stock) if own and each != who]):
        who = int(rng.choice(others))
        audio, words = stock[who].pop()
        start_s = max(start_s, free_s[who] + PAUSE_S[1])
        free_s[who] = end_s = start_s + len(audio) / RATE
        said.append((audio, words))
        turns.append((who, start_s, end_s))
        is_cut_into = rng.random() < OVERLAP_CHANCE
        start_s = max(end_s - rng.uniform(*OVERLAP_S), start_s + 1) if is_cut_into else end_s + rng.uniform(*PAUSE_S)
    numbers = {who: number for number, who in enumerate(sorted({who for who, _, _ in turns}))}
    turns = [(numbers[who], start_s, end_s) for who, start_s, end_s in turns]
    dry = np.zeros((len(numbers), int((free_s.max() + 1) * RATE)), np.float32)
    script = []
    for (who, start_s, end_s), (audio, words) in zip(turns, said, strict=True):
        dry[who, int(start_s * RATE) :][: len(audio)] = audio / audio.std()
        script.append({"speaker": str(who), "start_time": start_s, "end_time": end_s, "words": words})
    return meeting_room.stage(dry, turns, rng).scene, script


def transcript(scene: Scene, condition: str, flags: list[str]) -> list[dict]:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        if condition == "transcribe":
            sf.write(source := Path(scratch, "meeting.wav"), scene.mixture, RATE, "FLOAT")
        else:
            _write_with_true_turns(scene, source := out, is_alone=condition == "alone")
        subprocess.run([*STREAMSEP, "transcribe", source, "-o", out, *flags], check=True, capture_output=True)
        return json.loads((out / "transcript.json").read_text())


def errors(script: list[dict], heard: list[dict]) -> tuple[int, int]:
    """How many, and of how many words. Case and punctuation do not count."""
    reference, hypothesis = (
        SegLST([segment | {"session_id": "meeting", "words": _plain(segment["words"])} for segment in each])
        for each in (script, heard)
    )
    rate = cp_word_error_rate(reference, hypothesis)
    return rate.errors, rate.length


def _plain(text: str) -> str:
    return " ".join(SPELLINGS.get(word, word) for word in re.findall(r"\w+(?:'\w+)*", text.lower()))


def _sentences(reader: Path, rng: np.random.Generator) -> list[tuple[np.ndarray, str]]:
    """Each without the silence at its ends, in a random order."""
    texts = dict(line.split(" ", 1) for path in reader.rglob("*.txt") for line in path.read_text().splitlines())
    found = []
    for path in rng.permutation(sorted(reader.rglob("*.flac"))):
        audio = sf.read(path, dtype="float32")[0]
        first, last = np.flatnonzero(np.abs(audio) > 0.05 * np.abs(audio).max())[[0, -1]]
        if last - first < LONGEST_SENTENCE_S * RATE:
            found.append((audio[max(first - RATE // 10, 0) : last + RATE // 10], texts[path.stem]))
    return found


def _write_with_true_turns(scene: Scene, folder: Path, *, is_alone: bool) -> None:
    folder.mkdir()
    images, microphone = scene.images[:, :, 0], scene.mixture[:, 0]
    for speaker, image in enumerate(images, 1):
        audio = microphone - images.sum(axis=0) + image if is_alone else microphone
        sf.write(folder / f"speaker-{speaker}.wav", audio, RATE, "FLOAT")
    write_rttm(folder / "speakers.rttm", [Turn(who + 1, start_s, end_s) for who, start_s, end_s in scene.turns], "in")
    speakers = [{"id": speaker + 1} for speaker in range(len(images))]
    (folder / "report.json").write_text(json.dumps({"version": 1, "speakers": speakers}))


def _overlap_share(scene: Scene) -> float:
    times_s = np.arange(0, len(scene.mixture) / RATE, 0.01)
    n_talking = sum((start_s <= times_s) & (times_s < end_s) for _, start_s, end_s in scene.turns)
    return float(np.sum(n_talking > 1) / np.sum(n_talking > 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=seed_range, default=range(100, 105), help="one meeting each, as in 0-9")
    parser.add_argument("--model", default="small")
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=CONDITIONS)
    arguments = parser.parse_args()

    rows = []
    for seed in arguments.seeds:
        scene, script = meeting(seed)
        row = {"seed": seed, "mics": scene.mixture.shape[1], "people": len(scene.images)}
        row["overlap %"] = 100 * _overlap_share(scene)
        for condition in arguments.conditions:
            heard = transcript(scene, condition, ["--model", arguments.model])
            row[condition], row["words"] = errors(script, heard)
            if condition == "transcribe":
                row["speakers found"] = len({segment["speaker"] for segment in heard} - {"unknown"})
        print(row, flush=True)
        rows.append(row)
    n_words = sum(row["words"] for row in rows)
    rates = {condition: 100 * sum(row[condition] for row in rows) / n_words for condition in arguments.conditions}
    totals = [
        {"condition": condition, "cpWER %": rate, "times alone": rate / rates["alone"] if rates.get("alone") else None}
        for condition, rate in rates.items()
    ]
    report("transcript", {"Errors in each meeting": rows, f"{n_words} words": totals}, model=arguments.model)


if __name__ == "__main__":
    main()
