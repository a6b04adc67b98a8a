"""A worker that is so late that audio is dropped before it."""

import numpy as np

from streamsep import Settings
from streamsep._live.pipeline import Pipeline
from tests.rooms import RATE, conversation


def test_audio_that_it_never_saw_counts_towards_a_speakers_leaving():
    pipeline = Pipeline(RATE, 4, Settings(window_s=4, leave_after_s=10))
    for block in np.split(conversation().mixture[: 3 * RATE, ::2], 12):
        pipeline.filter(block)
        pipeline.analyse()
    assert [each.id for each in pipeline.snapshot().speakers] == [1]
    quiet = 1e-4 * np.random.default_rng(0).standard_normal((20 * RATE, 4))
    pipeline.filter(quiet)
    pipeline.analyse()
    assert pipeline.n_frames_skipped
    assert not pipeline.snapshot().speakers
