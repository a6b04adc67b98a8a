"""The measuring instruments of the service's benchmarks, on input whose answer is known."""

import numpy as np

from bench.latency import find_offset
from bench.soak import Identities, Lap
from bench.tools.harness import Holes, Received, count_holes

RATE = 16_000
VOICES = np.random.default_rng(0).standard_normal((2, 3 * RATE)).astype(np.float32)


def audio(stream, sample, samples):
    return Received("audio", stream, {"sample": sample, "seq": sample // 64}, samples, 0.0)


def test_holes_are_counted_within_each_stream_but_not_before_its_start():
    block = np.zeros(64)
    messages = [audio("rest", 0, block), audio("1", 640, block), audio("rest", 74, block), audio("1", 704, block)]
    assert count_holes(messages) == 10


def test_messages_that_were_sent_but_never_came_are_counted_by_their_seq():
    holes = Holes()
    for sample in (64, 128, 320):
        holes.note(audio("rest", sample, np.zeros(64)))
    assert (holes.n_dropped, holes.n_samples) == (2, 128)


def test_a_devices_timeline_is_matched_to_the_feeds_from_all_streams_together():
    messages = [audio(name, 9000, voice[7777:]) for name, voice in zip(("1", "rest"), VOICES, strict=True)]
    assert find_offset(messages, VOICES.sum(axis=0), RATE) == 7777 - 9000


def test_a_talkers_id_is_that_of_the_stream_that_carries_them_and_not_of_leakage():
    identities = Identities(VOICES, [Lap(1.0, None)] * 3)
    for lap, (stream, gain) in enumerate([("1", 1), ("1", 0.1), ("3", 0.8)]):
        identities.note(audio(stream, lap * 3 * RATE, gain * VOICES[0]))
        identities.note(audio("2", lap * 3 * RATE, VOICES[1] + 0.05 * VOICES[0]))
    assert [identities.of(talker) for talker in (0, 1)] == [["1", "3"], ["2", "2", "2"]]


def test_a_talker_is_owed_only_what_was_played_of_them():
    played = 0.7 * VOICES * np.repeat([1, 0, 1], RATE)
    for fault, expected in (("all muted", ["1"]), (None, [])):
        identities = Identities(VOICES, [Lap(0.7, fault)])
        identities.note(audio("1", 0, 0.6 * played[0]))
        assert identities.of(0) == expected
