import pytest

from streamsep import Event
from streamsep._diarization.turns import PAUSE_FRAMES, Edge, TurnFinder
from streamsep._live.turns import LiveTurns


def edges_of(chances):
    finder = TurnFinder()
    return [edge for edge in (*map(finder.take, range(len(chances)), chances), finder.finish()) if edge]


def test_a_turn_is_dated_back_to_its_first_frame_and_spans_short_pauses():
    chances = [0] * 5 + [0.7] * 10 + [0.2] * (PAUSE_FRAMES - 1) + [1] * 10 + [0] * 20
    stop = len(chances) - 20
    assert edges_of(chances) == [Edge(5), Edge(stop, pytest.approx(sum(chances) / (stop - 5), abs=0.005))]


def test_a_long_pause_parts_two_turns():
    assert [edge.frame for edge in edges_of([1] * 4 + [0] * PAUSE_FRAMES + [1] * 4)] == [0, 4, 11, 15]


def test_doubtful_moments_are_no_turn():
    assert not edges_of([0, 0.9, 0, 0, 0.6, 0.6, 0.6, 0] * 10)


def test_a_merge_is_told_before_the_stream_ends():
    turns = LiveTurns(16_000)
    turns.follow([1, 2], 0, {})
    assert turns.follow([1], 99, {2: 1}) == [Event("speaker_merged", 99, 2, into=1), Event("speaker_left", 99, 2)]
