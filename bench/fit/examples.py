"""What the analysis makes of each scene, kept on disk: its segments at the end, and at some moments on the way."""

import pickle
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from bench.fit import lessons
from bench.fit.lessons import Truth
from bench.simulation import scenes
from streamsep._diarization import proposals, spots
from streamsep._diarization.features import FeatureExtractor
from streamsep._diarization.layout import HOP
from streamsep._diarization.segmenter import Segmenter
from streamsep._diarization.segments import Segments, Window

FOLDER = scenes.CACHE / "fit"
# Each scene is also seen as the live service would see it, at a few moments, and at one more for so many frames.
LEAST_MOMENTS, FRAMES_PER_MOMENT = 3, 150
STEP_FRAMES = 16  # taken at once, which is as often as the whitener can follow
FAINT_BINS = 3.0  # of new sound: nobody dominates a frame with fewer
_T = TypeVar("_T")


class Example(NamedTuple):
    """Segments without their vectors, which are large.

    Attributes:
        projections: For each window's first frame, ``Layout.correlate`` between its frames and the segments.
        contents: (n_segments, n_sources + 1), how much of each true source and of the background each holds.
        n_open: How many of the last segments are from a window that is still open.
    """

    n_mics: int
    segments: Segments
    windows: list[Window]
    projections: dict[int, np.ndarray]
    contents: np.ndarray
    n_open: int

    def project(self, window: Window, weights: np.ndarray) -> np.ndarray:
        return self.projections[window.first].astype(np.float32) @ weights

    def summed_up(self, before: int) -> "Example":
        """As it would be in a long recording, whose past is kept only as sums."""
        labels, is_old = self.contents.argmax(axis=1), self.segments.windows < before
        members = spots.summary(self.segments, labels, is_old, np.ones(len(labels), bool))
        windows = [each for each in self.windows if each.first >= before]
        projections = {each.first: self.project(each, members) for each in windows}
        return self._replace(
            segments=self.segments.combined(members),
            windows=windows,
            projections=projections,
            contents=members.T @ self.contents,
        )


def kept(path: Path, make: Callable[[], _T]) -> _T:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(make()))
        path.with_suffix(".part").replace(path)
    return pickle.loads(path.read_bytes())


def scene(seed: int) -> tuple[np.ndarray, Truth]:
    """Its audio is (n_mics, n_samples), after a hop of silence."""

    def draw() -> tuple[np.ndarray, Truth]:
        audio, truth = lessons.draw(seed)
        return np.ascontiguousarray(audio.T, np.float16), truth

    audio, truth = kept(FOLDER / f"scene-{seed}.pickle", draw)
    audio, truth = _any_start(audio.astype(np.float32), truth, np.random.default_rng([seed, 0]))
    return np.pad(audio, ((0, 0), (HOP, 0))), truth


def _any_start(audio: np.ndarray, truth: Truth, rng: np.random.Generator) -> tuple[np.ndarray, Truth]:
    """A recording may start in the middle of a word, when the noise has not been heard alone, or with zeros."""
    n_cut = rng.integers(6, min(len(truth.dominance) // 3, 60)) * (rng.random() < 0.4)
    n_zeros = rng.integers(2, 20) * (rng.random() < 0.06)
    is_active, dominance = (np.pad(each[n_cut:], ((n_zeros, 0), (0, 0))) for each in (truth.is_active, truth.dominance))
    audio = np.pad(audio[:, n_cut * HOP :], ((0, 0), (n_zeros * HOP, 0)))
    return audio, replace(truth, is_active=is_active, dominance=dominance)


def shares_of(truth: Truth) -> np.ndarray:
    """Each source's and the background's share of each frame."""
    return truth.dominance / (truth.dominance.sum(axis=1, keepdims=True) + FAINT_BINS)


def frame_pairs(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The affinity network's inputs for some pairs of frames, and the chance that one source dominates both."""
    (audio, truth), rng = scene(seed), np.random.default_rng(seed)
    extractor, n_span = FeatureExtractor(len(audio)), proposals.WINDOW_FRAMES + proposals.LEAD_FRAMES
    first = rng.integers(max(len(truth.dominance) - 3 * n_span, 1))
    audio, shares = audio[:, first * HOP :][:, : (3 * n_span + 1) * HOP], shares_of(truth)[first:, :-1]
    if rng.random() < 0.7:
        extractor.preview(audio)
    inputs, targets, start = [], [], 0
    while start < audio.shape[1] // HOP - 3:
        n_frames = rng.choice([n_span, n_span, rng.integers(4, n_span)])
        frames, _ = extractor.push(audio[:, start * HOP :][:, : (n_frames + 1) * HOP])
        products = extractor.layout.correlate(frames.vectors, frames.vectors)
        pairs = proposals.affinity_inputs(frames, products, len(audio))
        found, earlier, later = pairs.stacked(), pairs.first, pairs.second
        is_kept = rng.random(len(found)) < 0.3
        inputs.append(found[is_kept].astype(np.float16))
        targets.append(np.vecdot(shares[start + earlier], shares[start + later])[is_kept])
        start += n_frames
    return np.concatenate(inputs), np.concatenate(targets)


def examples(seed: int) -> tuple[list[Example], Truth]:
    """The whole scene comes last."""

    def make() -> tuple[list[Example], Truth]:
        (audio, truth), rng = scene(seed), np.random.default_rng(seed)
        return observe(audio, truth, _moments(truth, rng), has_preview=rng.random() < 0.5), truth

    return kept(FOLDER / f"examples-{seed}.pickle", make)


def observe(audio: np.ndarray, truth: Truth, moments: set[int], *, has_preview: bool) -> list[Example]:
    segmenter, found, n_frames = Segmenter(len(audio)), [], len(truth.dominance)
    if has_preview:
        segmenter.extractor.preview(audio[:, : 500 * HOP])
    for stop in sorted({*moments, *range(0, n_frames, STEP_FRAMES * (1 + 3 * has_preview)), n_frames}):
        segmenter.push(audio[:, segmenter.now * HOP : (stop + 1) * HOP])
        if stop in moments:
            found.append(_example(segmenter, truth, n_windows=2))
    segmenter.close()
    found.append(_example(segmenter, truth, n_windows=len(segmenter.windows)))
    return [each for each in found if len(each.contents)]


def _moments(truth: Truth, rng: np.random.Generator) -> set[int]:
    """Mostly just after a turn starts, and above all someone's first, since live output hangs on those."""
    is_start = np.diff(truth.is_active, axis=0, prepend=False) & truth.is_active
    starts = [np.flatnonzero(own) for own in is_start.T if own.any()] or [np.zeros(1, int)]
    n_frames, moments = len(is_start), set()
    n_moments = LEAST_MOMENTS + n_frames // FRAMES_PER_MOMENT
    for kind in rng.choice(["first", "any", "anywhere"], n_moments, p=[0.4, 0.35, 0.25]):
        own = starts[rng.integers(len(starts))]
        start = {"first": own[0], "any": rng.choice(own), "anywhere": rng.integers(n_frames)}[kind]
        moments.add(min(start + round(np.exp(rng.uniform(0.7, 4))), n_frames))
    return moments


def _example(segmenter: Segmenter, truth: Truth, n_windows: int) -> Example:
    (segments, windows), shares = segmenter.as_it_stands(), shares_of(truth)
    contents = np.concatenate([each.shares.T @ shares[each.first : each.stop] for each in windows])
    windows = windows[-n_windows:]
    projections = {
        each.first: segmenter.layout.correlate(each.frames.vectors, segments.vectors).astype(np.float16)
        for each in windows
    }
    windows = [each._replace(frames=each.frames._replace(vectors=np.zeros((0, 0)))) for each in windows]
    n_open = len(segments.times) - len(segmenter.segments.times)
    return Example(
        segmenter.layout.n_mics,
        segments._replace(vectors=segments.vectors[:, :0].copy()),
        windows,
        projections,
        contents,
        n_open,
    )
