"""The audio half by itself, with plans that the test hands over."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamsep import Settings
from streamsep._channels.intake import N_HOP
from streamsep._filtering.plan import Routing
from streamsep._live.pipeline import SOLE_TALKER_HOPS, Pipeline
from tests.rooms import RATE

NOISE = 0.01 * np.random.default_rng(0).standard_normal((2 * SOLE_TALKER_HOPS * N_HOP, 2), np.float32)


def with_sole_talker(monkeypatch, rate=RATE, *, in_turn=False):
    """Speaker 1 has no filter, and gets everything."""
    pipeline = Pipeline(rate, 2, Settings(), in_turn=in_turn)
    monkeypatch.setattr(type(pipeline._slow), "run", lambda _: None)
    pipeline._slow.plan = replace(pipeline._slow.plan, routing=Routing((1,), sole_talker=1))
    return pipeline


def test_a_sole_talker_lapses_while_the_worker_stalls_and_is_back_with_it(monkeypatch):
    pipeline = with_sole_talker(monkeypatch)
    for _ in range(2):
        out = pipeline.filter(NOISE)
        assert_allclose(out.rest[2 * N_HOP : (SOLE_TALKER_HOPS - 1) * N_HOP], 0, atol=1e-7)
        assert not out.speakers[1][(SOLE_TALKER_HOPS + 3) * N_HOP :].any()
        pipeline.analyse()


def test_a_sole_talker_does_not_lapse_in_turn(monkeypatch):
    assert_allclose(with_sole_talker(monkeypatch, in_turn=True).filter(NOISE).rest[2 * N_HOP :], 0, atol=1e-7)


@pytest.mark.parametrize("block", [np.asfortranarray(NOISE), NOISE.astype(float), NOISE.astype(">f4")])
def test_any_layout_of_a_block_gives_the_same(block):
    assert np.array_equal(Pipeline(RATE, 2, Settings()).filter(block).rest, NOISE[:-64, 0])


def test_output_stays_as_it_was_given_and_a_copy_goes_on_by_itself(monkeypatch):
    pipeline = with_sole_talker(monkeypatch, 48_000)
    pipeline.filter(NOISE[:3840])
    first = pipeline.filter(NOISE[:192])
    kept, twin = first.speakers[1].copy(), copy.deepcopy(pipeline)
    ours = pipeline.filter(NOISE[192:384]).speakers[1]
    assert np.array_equal(first.speakers[1], kept) and not np.array_equal(ours, kept)
    assert np.array_equal(twin.filter(NOISE[192:384]).speakers[1], ours)
