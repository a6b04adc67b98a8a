"""Which channels are microphones and which the loopback, from the options and the presets."""

from dataclasses import replace

import pytest

from streamsep import Settings, StreamsepError
from streamsep._cli.options import Choices
from streamsep._input.arrays import PRESETS, Array, parse_loopback

RESPEAKER, HAT = PRESETS["respeaker4"], PRESETS["respeaker6"]
FILE = Array("mine.json", "mine.json", ((0, 0, 0), (0.1, 0, 0), (0, 0.1, 0)), (0, 1, 2), 3)


def choose(n_channels, array, channels, loopback):
    return Choices(Settings(), channels, array, loopback).for_stream(16_000, n_channels)


@pytest.mark.parametrize(
    ("given", "mics", "loopback"),
    [
        ((5, None, None, (1,)), (0, 2, 3, 4), (1,)),
        ((6, None, (3, 1), (5, 0)), (3, 1), (5, 0)),
        ((34, None, None, (32, 33)), tuple(range(32)), (32, 33)),
        ((6, RESPEAKER, None, None), (1, 2, 3, 4), (5,)),
        ((6, RESPEAKER, (2, 4), None), (2, 4), (5,)),
        ((6, RESPEAKER, None, ()), (1, 2, 3, 4), ()),
        ((4, RESPEAKER, None, None), (0, 1, 2, 3), ()),
        ((5, RESPEAKER, None, (4,)), (0, 1, 2, 3), (4,)),
        ((8, HAT, None, None), (0, 1, 2, 3, 4, 5), (6, 7)),
        ((8, HAT, (2, 3, 4, 5, 6, 7), None), (2, 3, 4, 5, 6, 7), (0, 1)),
        ((8, HAT, None, (0, 1)), (2, 3, 4, 5, 6, 7), (0, 1)),
        ((4, FILE, None, (0,)), (1, 2, 3), (0,)),
    ],
)
def test_the_loopback_is_never_a_microphone(given, mics, loopback):
    setup = choose(*given)
    assert (setup.channels, setup.settings.loopback, setup.columns) == (mics, loopback, mics + loopback)
    assert given[1] is None or len(setup.settings.mics_m) == len(mics)


def test_naming_a_loopback_moves_no_microphone():
    assert choose(4, FILE, (2, 0, 1), (3,)).settings == replace(choose(4, FILE, (2, 0, 1), ()).settings, loopback=(3,))
    assert choose(4, FILE, (3, 1), (0,)).settings.mics_m == (FILE.mics_m[2], FILE.mics_m[0])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ((4, None, None, (4,)), "no channel 4"),
        ((2, None, None, (1,)), "2 or more microphones beside it"),
        ((5, None, (0, 1, 4), (4,)), "channel 4 is in both"),
        ((6, RESPEAKER, None, (2,)), "channels 1-4 are microphones"),
        ((4, RESPEAKER, None, (3,)), "channels 0-3 are microphones"),
        ((6, RESPEAKER, (2, 3, 4, 5), None), "only channels 1-4"),
        ((3, FILE, None, (2,)), "2 channels beside the loopback"),
    ],
)
def test_a_loopback_that_does_not_fit_is_refused(given, cause):
    with pytest.raises(StreamsepError, match=cause):
        choose(*given)


def test_a_loopback_is_one_channel_a_few_or_none():
    assert [parse_loopback(text) for text in ("5", "6-7", "None")] == [(5,), (6, 7), ()]
    for text in ("", "0-4", "1,1", "-1", "left"):
        with pytest.raises(StreamsepError):
            parse_loopback(text)


@pytest.mark.parametrize("loopback", [5, "5", (-1,), (1.0,), (True,), (1, 1), range(5)])
def test_settings_refuse_what_is_not_a_few_channels(loopback):
    with pytest.raises(StreamsepError, match="loopback"):
        Settings(loopback=loopback)
