"""What each talker of a living scene says. Turns cut the readers' sentences anywhere, so each word's time is needed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.signal import correlate

from bench.simulation import catalogue, life, scenes
from bench.simulation.scenes import RATE, Scene
from bench.simulation.situations import turns_of
from bench.tools.recogniser import align

SLACK_S = 0.03  # a word that loses no more is whole, and one that keeps no more is absent: alignment is no finer
LEAST_LIKENESS = 0.15  # between dry speech and its image


@dataclass(frozen=True)
class Word:
    text: str
    is_whole: bool = True


def script_of(name: str, seed: int, scene: Scene) -> list[list[Word]]:
    """Each talker's words, in order. It repeats the draws of ``life.build``, and checks them against the scene."""
    situation, array = catalogue.LIVING[name]
    for_setting, for_talk, *_ = np.random.default_rng([life.STREAM, seed]).spawn(4)
    readers = life._draw_setting(situation, scenes.ARRAYS[array], for_setting).readers
    turns, script = turns_of(situation, for_talk), []
    for talker, image in enumerate(scene.images[:, :, 0]):
        files = sorted(readers[talker].rglob("*.flac"))
        files = [files[index] for index in for_talk.permutation(len(files))]
        spans = [(start, end) for who, start, end in turns if who == talker]
        dry = scenes.in_turns(np.concatenate([sf.read(file)[0] for file in files]), spans, len(image))
        if np.abs(correlate(image, dry)).max() < LEAST_LIKENESS * np.linalg.norm(image) * np.linalg.norm(dry):
            raise RuntimeError(f"talker {talker} of {name} says something else; make script_of follow life.build")
        edges_s = np.cumsum([0, *(int(end * RATE) - int(start * RATE) for start, end in spans)]) / RATE
        script.append(words_between(list(_read_aloud(files, edges_s[-1])), edges_s.tolist()))
    return script


def words_between(timed: Sequence[tuple[str, float, float]], edges_s: Sequence[float]) -> list[Word]:
    """Of (word, start, end), those in each stretch from one edge to the next. A word that is cut is in both."""
    words = []
    for first_s, last_s in pairwise(edges_s):
        for text, start_s, end_s in timed:
            kept_s = min(end_s, last_s) - max(start_s, first_s)
            if first_s <= start_s < end_s <= last_s or kept_s > SLACK_S:
                words.append(Word(text, is_whole=end_s - start_s - kept_s <= SLACK_S))
    return words


def count_errors(said: Sequence[Word], heard: Sequence[str]) -> int:
    """The edit distance. A part of a word has no right spelling, so it may be heard as any one word, or as none."""
    row = list(range(len(heard) + 1))
    for word in said:
        above, row = row, [row[0] + word.is_whole]
        for index, text in enumerate(heard):
            replaced = above[index] + (word.is_whole and text != word.text)
            row.append(min(replaced, above[index + 1] + word.is_whole, row[index] + 1))
    return row[-1]


def _read_aloud(files: list[Path], until_s: float) -> Iterator[tuple[str, float, float]]:
    """Each word with its start and end, as the files are played in a loop."""
    offset_s = 0.0
    for file in cycle(files):
        if offset_s >= until_s:
            return
        audio, words = sf.read(file)[0], _transcript(file)
        for word, (start_s, end_s) in zip(words, align(audio, words), strict=True):
            yield word, offset_s + start_s, offset_s + end_s
        offset_s += len(audio) / RATE


def _transcript(file: Path) -> list[str]:
    """From a text file beside it that has a line for each file, as in LibriSpeech."""
    for listing in file.parent.glob("*.txt"):
        for line in listing.read_text(encoding="utf-8").splitlines():
            if line.startswith(f"{file.stem} "):
                return line.lower().split()[1:]
    raise FileNotFoundError(f"no text file beside {file} has a line that starts with its name")
