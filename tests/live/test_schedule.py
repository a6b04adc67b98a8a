"""When the analysis falls due."""

import numpy as np
import pytest

from streamsep import Settings
from streamsep._channels.intake import N_HOP
from streamsep._live.pipeline import Pipeline
from streamsep._live.schedule import END_HOPS, RELAXED_HOPS, USUAL_HOPS, Expectation, Schedule
from tests.rooms import RATE


def hops_analysed(levels):
    """For a hiss with one level in each hop."""
    pipeline, rng, analysed = Pipeline(RATE, 4, Settings()), np.random.default_rng(0), []
    for hop, level in enumerate(levels):
        pipeline.filter(level * rng.standard_normal((N_HOP, 4)))
        if pipeline.analysis_due:
            pipeline.analyse()
            analysed.append(hop)
    return np.array(analysed)


def test_a_breath_does_not_use_up_the_early_look_at_the_word_after_it():
    analysed = hops_analysed([1e-3] * 64 + [3e-3] + [1e-3] * 5 + [3e-2] * 10)
    assert np.count_nonzero((analysed > 30) & (analysed < 64)) == 1
    assert analysed[analysed >= 70][:2].tolist() == [71, 73]


def hops_until_due(energy, by_speaker, sounding=frozenset({1})):
    """After a pause and some speech of speaker 1, whom the analysis has just found to be talking."""
    schedule = Schedule()
    schedule.expectation = Expectation(sounding)
    for level in [1e-4] * 10 + [1.0] * 30:
        schedule.observe(level, {1: level, 2: 0.0}, frozenset({1}))
    for n_waiting in range(1, 100):
        schedule.observe(energy, by_speaker, frozenset({1}))
        if schedule.is_due(n_waiting):
            return n_waiting
    return None


def test_the_analysis_rests_while_one_person_goes_on_talking():
    assert hops_until_due(1.0, {1: 0.8, 2: 0.02}) == RELAXED_HOPS


@pytest.mark.parametrize("by_speaker", [{1: 0.5, 2: 0.5}, {1: 0.2, 2: 0.0}], ids=["in a stream", "in rest"])
def test_a_second_voice_brings_an_update(by_speaker):
    assert hops_until_due(1.0, by_speaker) == USUAL_HOPS


def test_the_end_of_a_turn_brings_an_update_as_soon_as_it_can_be_told():
    assert hops_until_due(1e-4, {1: 1e-4, 2: 0.0}) == END_HOPS


def test_streams_that_cannot_show_who_talks_are_not_believed():
    assert hops_until_due(1.0, {1: 1.0, 2: 0.0}, sounding=None) == USUAL_HOPS
