import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console

from streamsep._cli.display import Display

STATUS = {
    "rate": 16_000,
    "speakers": [
        {"id": 1, "active": True, "level_db": -35.0, "azimuth_deg": 92.0},
        {"id": 12, "active": False, "level_db": -120.0},
    ],
    "delay_ms": 8.64,
    "load": 0.071,
    "lost_samples": 8000,
    "channels": [{"channel": 0, "fault": None}, {"channel": 3, "fault": "silent"}],
    "warnings": ["too many talk at once"],
}


def make(terminal):
    screen = io.StringIO()
    return Display("room", Console(file=screen, force_terminal=terminal, force_interactive=terminal, width=80)), screen


def test_each_speaker_has_a_line_with_level_state_and_direction():
    display, _ = make(terminal=True)
    display.show_status(STATUS)
    assert [line.rstrip() for line in display.render().plain.splitlines()] == [
        "room",
        "  speaker 1  ● talking ████████████············  -35 dB   ↑  92°",
        "  speaker 12 ○ quiet   ························",
        "  channel 3 is left out: silent",
        "  delay 8.6 ms   load 7% of a core   lost 0.50 s",
    ]


def test_audio_moves_the_meter_between_status_messages():
    display, _ = make(terminal=True)
    display.show_status(STATUS)
    display.show_audio(12, np.full(64, 0.1, np.float32), active=True)
    assert "speaker 12 ● talking █████████████████·······  -20 dB" in display.render().plain


def test_off_a_terminal_it_logs_what_matters_once():
    display, screen = make(terminal=False)
    with display:
        display.show_event({"type": "speaker_joined", "speaker": 2})
        display.show_event({"type": "speech_started", "speaker": 2})
        display.show_status(STATUS)
        display.show_status(STATUS)
        display.show_event({"type": "warning", "detail": STATUS["warnings"][0]})
    lines = [line.split(" ", 1)[1] for line in screen.getvalue().splitlines()]
    assert lines == ["room", "speaker 2 joined", "warning: too many talk at once"]


def test_text_from_the_wire_stays_text():
    display, screen = make(terminal=False)
    display.show_event({"type": "{speaker}", "detail": "[red]x[/blue]\x1b[2J\nforged"})
    assert screen.getvalue().endswith(" {speaker}: [red]x[/blue]?[2J?forged\n")


def test_a_terminal_that_cannot_spell_the_symbols_gets_plain_ones():
    screen = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    with Display("room", Console(file=screen, force_terminal=True, force_interactive=True)) as display:
        display.show_status(STATUS)
    assert b"#####" in screen.buffer.getvalue()


VALUES = st.sampled_from([None, True, 0, -1, 10**400, 1e308, float("nan"), "x", [], {}, [None]])
SPEAKERS = st.lists(st.fixed_dictionaries(dict.fromkeys(("id", "active", "level_db", "azimuth_deg"), VALUES)))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.dictionaries(st.sampled_from(list(STATUS)), VALUES | SPEAKERS))
def test_no_status_breaks_it(status):
    display, _ = make(terminal=True)
    display.show_status(status)
    assert display.render().plain.startswith("room\n")


def test_a_merge_names_both_speakers():
    display, screen = make(terminal=False)
    display.show_event({"type": "speaker_merged", "speaker": 3, "into": 1})
    assert "speaker 3 was speaker 1 all along" in screen.getvalue()


def test_a_name_shows_as_text_in_the_line_and_in_the_log():
    display, screen = make(terminal=True)
    display.show_status(STATUS | {"speakers": [{"id": 1, "name": "[red]{0}\x1bAda"}, {"id": 2, "name": None}]})
    assert [line[55:].strip() for line in display.render().plain.splitlines()[1:3]] == ["[red]{0}?Ada", ""]
    display.show_event({"type": "speaker_named", "speaker": 1, "name": "[red]{0}"})
    display.show_event({"type": "speaker_named", "speaker": 1, "name": None})
    assert "speaker 1 is [red]{0}" in screen.getvalue()
    assert "speaker 1 is no longer named" in screen.getvalue()
