"""A merge, from the slow half's plan to the audio half's events."""

from dataclasses import replace

import numpy as np

from streamsep import Settings
from streamsep._filtering.plan import Routing
from streamsep._live.pipeline import Pipeline
from tests.rooms import RATE, conversation


def test_a_merged_speakers_sound_goes_on_in_the_other_stream():
    audio, pipeline = conversation().mixture[:, ::2], Pipeline(RATE, 4, Settings())
    for block in np.split(audio[: 8 * RATE], 32):
        pipeline.filter(block)
        pipeline.analyse()
    plan = pipeline._slow.plan
    assert plan.routing.ids == (1, 2)
    routes = tuple((key, 1) for key, _ in plan.routing.routes)
    pipeline._slow.plan = replace(plan, routing=Routing((1,), routes, merged=((2, 1),)))
    events = pipeline.filter(audio[8 * RATE : 9 * RATE]).events
    changes = [(event.type, event.speaker, event.into) for event in events if event.type.startswith("speaker")]
    assert changes == [("speaker_merged", 2, 1), ("speaker_left", 2, None)]
    after = pipeline.filter(audio[9 * RATE :])
    assert list(after.speakers) == [1]
    assert np.std(after.rest) < 0.2 * np.std(after.speakers[1])
