"""What every benchmark stands on: scenes, scores and reports."""

import json
import runpy
from dataclasses import astuple

import numpy as np
import pytest

from bench import paper
from bench.simulation import scenes
from bench.tools import report, scoring
from streamsep._demo.scene import scene_of
from tests.support import SHARED, need


def test_scenes_are_those_of_the_acceptance_scripts():
    need(SHARED.is_dir(), "needs the shared scenes")
    theirs = runpy.run_path(str(SHARED / "acceptance" / "scenes.py"))
    assert all(astuple(scenes.RECIPES[name]) == astuple(recipe) for name, recipe in theirs["RECIPES"].items())
    np.testing.assert_array_equal(scenes.make("measured-rooms", 1).mixture, theirs["make"]("measured-rooms", 1).mixture)


def test_outputs_are_matched_in_any_order_and_a_missing_one_scores_as_the_mixture():
    scene = scene_of([(0, 0, 1.5), (1, 0.5, 2)], 2)
    first, second = scene.images[:, :, 0]
    whole = scoring.judge(scene, [second + 0.1 * first, first + 0.1 * second])
    assert (whole["count_right"], whole["turns_right"]) == (1, 1)
    assert whole["si_sdr"] == pytest.approx(20, abs=0.5)
    none = scoring.judge(scene, [])
    assert (none["count_right"], none["si_sdr"]) == (0, none["si_sdr_input"])


def test_every_method_of_the_paper_benchmark_separates(monkeypatch):
    monkeypatch.setattr(scenes, "make", lambda *_: scene_of([(0, 0, 3.5), (1, 1.5, 5)], 5))
    figures = paper.trial("two talkers", 0, 5, "ilrma")
    assert len(figures) == 4
    assert min(method["sir"] for method in figures.values()) > 3  # the mixture has 0 dB


def test_a_report_is_a_table_and_strict_json(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("BENCH_RESULTS", str(tmp_path))
    path = report.report("speed", {"Speed": [{"n": np.int64(2), "ms": np.float32(1.5)}, {"ms": float("nan")}]})
    record = json.loads(path.read_text())
    assert record["tables"]["Speed"] == [{"n": 2, "ms": 1.5}, {"ms": None}]
    assert record["hardware"] == report.hardware()
    assert "| 2   | 1.50 |" in capsys.readouterr().out
