"""``plot.png``: who spoke when, and below that the simplex and the eigenvalues. Needs matplotlib."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from streamsep._output.folder import writing
from streamsep._output.report import Report

# Okabe and Ito's colours, which stay apart with any kind of colour blindness, and then darker ones.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#6a3d9a", "#8c6d31")
_GREY, _RED = "#b8b8b8", "#c0392b"
_MAX_EIGENVALUES = 12
_MAX_NAME = 24  # characters
_MINUTES_FROM_S = 600


def draw(path: Path, report: Report) -> None:
    n_rows = len(report.speakers) + len({fault.channel for fault in report.faults})
    heights_in = (max(0.5 * n_rows, 3.6), 1.4)
    figure = Figure(figsize=(12, sum(heights_in) + 1.8), dpi=130, layout="constrained")
    panels = figure.subplot_mosaic([["turns", "turns"], ["simplex", "eigenvalues"]], height_ratios=heights_in)
    figure.suptitle(report.name[:80], parse_math=False, fontweight="bold")
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
    _draw_turns(panels["turns"], report)
    _draw_simplex(panels["simplex"], report)
    _draw_eigenvalues(panels["eigenvalues"], report)
    with writing(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # names may be in any script
        figure.savefig(path)


def _draw_turns(axes: Axes, report: Report) -> None:
    unit_s, unit = (60, "min") if report.duration_s >= _MINUTES_FROM_S else (1, "s")
    rows = []
    for speaker in report.speakers:
        direction = "" if speaker.azimuth_deg is None else f" ({round(speaker.azimuth_deg) % 360}°)"
        spans = [(turn.start_s, turn.end_s) for turn in report.turns if turn.speaker == speaker.id]
        name = f", {speaker.name[:_MAX_NAME]}" if speaker.name else ""
        label = f"speaker {speaker.id}{name}{direction}\n{speaker.speech_s / unit_s:.1f} {unit}"
        rows.append((label, _colour(speaker.id), spans))
    for channel in sorted({fault.channel for fault in report.faults}):
        spans = [(fault.start_s, fault.end_s) for fault in report.faults if fault.channel == channel]
        rows.append((f"channel {channel} left out", _RED, spans))
    for row, (_, colour, spans) in enumerate(rows):
        bars = [(start_s / unit_s, (end_s - start_s) / unit_s) for start_s, end_s in spans]
        axes.broken_barh(bars, (row - 0.35, 0.7), color=colour, linewidth=0)
    axes.set_yticks(range(len(rows)), [label for label, _, _ in rows], parse_math=False)
    axes.set(xlim=(0, report.duration_s / unit_s), ylim=(max(len(rows), 1) - 0.5, -0.5), xlabel=f"time, {unit}")
    axes.set_title("Who spoke when", loc="left")
    if not rows:
        _say(axes, "no speaker was found")


def _draw_simplex(axes: Axes, report: Report) -> None:
    axes.set_title("Simplex: a dot for each frame", loc="left")
    axes.set(xticks=[], yticks=[], xlabel="each corner is one speaker alone; grey is mixed or quiet")
    if not report.snapshot.simplex:
        _say(axes, "no frames with speech")
        return
    frames = np.array(report.snapshot.simplex)
    for speaker in np.unique(frames[:, 2]).astype(int).tolist():
        x, y, _ = frames[frames[:, 2] == speaker].T
        axes.scatter(x, y, s=8, color=_colour(speaker), alpha=0.7, linewidths=0)


def _draw_eigenvalues(axes: Axes, report: Report) -> None:
    values = report.snapshot.eigenvalues[:_MAX_EIGENVALUES]
    axes.set_title("Eigenvalues of the frames' correlation", loc="left")
    axes.set(xlabel="rank", ylabel="share of the largest", ylim=(0, 1.05))
    axes.bar(range(1, len(values) + 1), values, color="#555555")
    axes.xaxis.set_major_locator(MaxNLocator(_MAX_EIGENVALUES + 1, integer=True))
    axes.set_xlim(0.4, max(len(values), 1) + 0.6)
    if not values:
        _say(axes, "no frames with speech")


def _colour(speaker: int) -> str:
    return _COLOURS[(speaker - 1) % len(_COLOURS)] if speaker else _GREY


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="#777777")
