"""How several files make one recording: as its microphones, or as the parts into which a recorder cut it."""

from collections.abc import Sequence

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._input.clip import Clip, end_to_end, side_by_side
from streamsep._types import Floats

COMPARED_S, STEP_S = 120, 0.05  # of each file's loudness: long steps forgive the drift between two recorders
LAG_STEPS = 2  # a rise in loudness is taken over so many
LEAST_LIKENESS = 0.35  # the correlation of rises, beyond chance: two microphones in a room have over 0.7
CHANCE = 2.5  # over the root of the steps compared: what the best of many lags gives for unrelated sounds


def arranged(clips: Sequence[Clip], how: str | None = None) -> Clip:
    """``how`` is "side-by-side" or "end-to-end". Without it, files that hold the same sounds were recorded at once."""
    if len(clips) == 1:
        return clips[0]
    clips = [clip.without_twin() for clip in clips]
    is_plainly_one_take = all((clip.n_channels, clip.n_samples) == (1, clips[0].n_samples) for clip in clips)
    if how == "side-by-side" or (how is None and is_plainly_one_take):
        return side_by_side(clips)
    if how and len({clip.n_channels for clip in clips}) == 1 < clips[0].n_channels:
        return end_to_end(clips)
    takes = _takes(clips)
    shapes = {tuple(clip.n_channels for clip in take) for take in takes}
    is_cut_evenly = all(clip.n_samples == take[0].n_samples for take in takes for clip in take)
    if len(takes) > 1 and len(shapes) == 1 and sum(*shapes) > 1 and is_cut_evenly:
        note = (
            f"the files were read end to end, as {len(takes)} parts of one take; "
            "if they were recorded at the same time, add --files side-by-side"
        )
        return end_to_end([side_by_side(take) for take in takes]).warned(*[note] * (how is None))
    if how:
        raise StreamsepError(
            "the files cannot be read end to end, since they do not make parts with the same two or more channels; "
            "give all parts of one take, or leave out --files"
        )
    return side_by_side(clips)


def _takes(clips: Sequence[Clip]) -> list[list[Clip]]:
    """The clips that were recorded at the same time as each other, in the order given."""
    takes: list[tuple[Floats, list[Clip]]] = []
    for clip in clips:
        rises = _rises(clip)
        likenesses = [_likeness(rises, known) for known, _ in takes]
        if max(likenesses, default=0) > LEAST_LIKENESS:
            takes[int(np.argmax(likenesses))][1].append(clip)
        else:
            takes.append((rises, [clip]))
    return [take for _, take in takes]


def _rises(clip: Clip) -> Floats:
    """How the loudness changes from step to step. High notes are lifted, since rumble is each microphone's own."""
    powers, n_steps = [], round(1 / STEP_S)
    for start in range(0, min(clip.n_samples, COMPARED_S * clip.rate), clip.rate):
        squares = np.diff(np.nan_to_num(clip.read(start - 1, start + clip.rate)).astype(float), axis=0) ** 2
        powers += [step.mean() for step in np.array_split(squares, n_steps) if step.size]
    levels = np.log(np.array(powers[: round(clip.n_samples / clip.rate / STEP_S)]) + 1e-2 * np.mean(powers) + 1e-20)
    return np.asarray(levels[LAG_STEPS:] - levels[:-LAG_STEPS])


def _likeness(first: Floats, second: Floats) -> float:
    """The best correlation, less chance, at any lag at which half of the shorter one overlaps the other."""
    if not (len(first) and len(second)):
        return 0.0
    ones = np.ones(len(first)), np.ones(len(second))
    products, n_shared = np.correlate(first, second, "full"), np.correlate(*ones, "full")
    energies = np.correlate(first**2, ones[1], "full") * np.correlate(ones[0], second**2, "full")
    return float(
        np.max((products / np.sqrt(energies + 1e-12) - CHANCE / np.sqrt(n_shared))[n_shared >= n_shared.max() / 2])
    )
