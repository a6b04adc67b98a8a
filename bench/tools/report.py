"""How every benchmark reports: a Markdown table on standard output, and JSON and plots under bench/results/.

BENCH_RESULTS names another folder. A row is a dict from a column's name to its value.
"""

import json
import math
import os
import platform
import sys
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 1
Rows = Sequence[Mapping[str, Any]]


def report(name: str, tables: Mapping[str, Rows], **details: Any) -> Path:
    """Print each table under its title, and save them all, with any details, as NAME.json."""
    for title, rows in tables.items():
        print_table(title, rows)
    return save(name, {"tables": tables, **details})


def print_table(title: str, rows: Rows) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    cells = [columns, *([_cell(row.get(column)) for column in columns] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in cells:
        print("|", " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)), "|", flush=True)


def save(name: str, results: Mapping[str, Any]) -> Path:
    """Write the results with what it takes to repeat them: the command, the hardware and the versions."""
    record = {
        "version": FORMAT_VERSION,
        "benchmark": name,
        "arguments": sys.argv[1:],
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "hardware": hardware(),
        "packages": {package: version(package) for package in ("streamsep", "numpy", "scipy", "numba")},
        **results,
    }
    path = result_path(f"{name}.json")
    path.write_text(json.dumps(_plain(record), indent=1) + "\n", encoding="utf-8")
    print(f"\n{record['hardware']}\nWrote {path}")
    return path


def result_path(file_name: str) -> Path:
    folder = Path(os.environ.get("BENCH_RESULTS", Path(__file__).parents[1] / "results"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder / file_name


def hardware() -> str:
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    system = f"{platform.system()} {platform.machine()}"
    return f"{_processor()}, {n_cores} cores, {system}, Python {platform.python_version()}"


def _processor() -> str:
    info = Path("/proc/cpuinfo")  # on Linux, platform.processor() gives only the architecture
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or "unknown processor"


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:.2f}"
    return str(value)


def _plain(value: Any) -> Any:
    """The same value in JSON's own types, which have no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
