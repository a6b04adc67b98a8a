from itertools import pairwise

import numpy as np
import pytest

from streamsep import Message
from streamsep._wire.rates import StreamResampler
from tests.wire.talk import RATE, conversation, viewed


def resampled(audio, from_rate, to_rate, start=0):
    resampler = StreamResampler(from_rate, to_rate, start)
    edges = np.sort(np.random.default_rng(0).integers(0, len(audio), 40))
    pieces = [*(resampler.process(each.astype(np.float32)) for each in np.split(audio, edges)), resampler.flush()]
    assert all(place + len(piece) == after for (place, piece), (after, _) in pairwise(pieces))
    return pieces[0][0], np.concatenate([piece for _, piece in pieces])


@pytest.mark.parametrize("start", [0, 10**15 + 7])
@pytest.mark.parametrize(
    ("from_rate", "to_rate"), [(48_000, 16_000), (16_000, 44_100), (44_100, 8000), (16_000, 22_051)]
)
def test_a_tone_keeps_its_pitch_level_and_place(from_rate, to_rate, start):
    def tone(first, n_samples, rate):
        return np.sin(2 * np.pi * 3000 * (first % rate + np.arange(n_samples)) / rate)

    first, audio = resampled(tone(start, from_rate // 2, from_rate), from_rate, to_rate, start)
    assert first + len(audio) == -(-(start + from_rate // 2) * to_rate // from_rate)
    assert np.abs(audio - tone(first, len(audio), to_rate))[400:-400].max() < 1e-3


def test_what_is_too_high_for_the_new_rate_does_not_alias():
    _, audio = resampled(np.sin(2 * np.pi * 8050 * np.arange(24_000) / 48_000), 48_000, 16_000)
    assert np.abs(audio[200:-200]).max() < 1e-3


def test_all_streams_and_events_share_the_new_timeline():
    early = Message("event", "lab", {"type": "speech_started", "sample": RATE}, 1)  # before any rate is known
    room = [early, *conversation({1: [(0, 2)], 2: [(0, 2)]}, 2, joins_s={2: 0.5})]
    del room[1]
    given = viewed(room, None, 44_100)
    blocks = {
        each: [(m.header["sample"], len(m.audio)) for m in given if len(m.audio) and m.speaker == each]
        for each in (2, None)
    }
    assert blocks[2] == blocks[None][25:] and sum(n for _, n in blocks[None]) == 88_200
    assert [each.header["sample"] for each in given if each.kind == "event"] == [44_100, 88_200]


def test_a_hole_is_counted_at_the_new_rate():
    room = [each for each in conversation({}, 1) if not 3200 <= each.header.get("sample", 0) < 6400]
    next(each for each in room if each.header.get("sample") == 6400).lost_samples = 3200
    audio = [each for each in viewed(room, None, 48_000) if each.kind == "audio"]
    holes = [b.header["sample"] - a.header["sample"] - len(a.audio) for a, b in pairwise(audio)]
    assert holes == [each.lost_samples for each in audio[1:]] and sum(holes) == 9600
