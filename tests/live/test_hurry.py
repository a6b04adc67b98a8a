"""When the analysis falls due."""

import numpy as np

from streamsep import Settings
from streamsep._channels.intake import N_HOP
from streamsep._live.pipeline import Pipeline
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
    assert np.diff(analysed[(analysed > 30) & (analysed < 64)]).min() == 8
    assert analysed[analysed >= 70][:2].tolist() == [71, 73]
