import json
import math
from pathlib import Path

import matplotlib.colors
import matplotlib.image
import numpy as np
import pytest

from streamsep import Event, Settings, Turn
from streamsep._output.plot import draw
from streamsep._output.report import Report
from streamsep._output.rttm import write_rttm
from streamsep._results import Snapshot, SpeakerInfo

EVENTS = [
    Event("speech_started", 1000, 1),
    Event("channel_fault", 2000, channel=0, detail="loud hiss"),
    Event("speech_started", 2500, 2),
    Event("speech_ended", 3000, 1),
    Event("channel_back", 4000, channel=0),
    Event("warning", 5000, detail="too many talk at once"),
    Event("channel_fault", 6000, channel=0, detail="loud hiss"),
    Event("channel_back", 7000, channel=0),
]
SNAPSHOT = Snapshot(
    speakers=(SpeakerInfo(1, 45.04), SpeakerInfo(2)),
    faults=((2, "no signal"),),
    reference=1,
    warnings=("too many talk at once",),
    eigenvalues=(1.0, 0.5, 0.1),
    simplex=((0.9, 0.1, 1), (-0.9, 0.1, 2), (0.0, 0.0, 0)),
)


def report(**changes):
    fields = {
        "inputs": [Path("team $a^b^c$ 会議\udce9.wav")],
        "rate": 1000,
        "n_samples": 10_000,
        "channels": (4, 5, 7),
        "settings": Settings(leave_after_s=math.inf),
        "causal": True,
        "speaker_ids": [1, 2],
        "events": EVENTS,
        "snapshot": SNAPSHOT,
    }
    return Report(**fields | changes)


def test_the_report_counts_channels_as_the_input_does(tmp_path):
    report(notes=["cut off"]).write(tmp_path)
    document = json.loads((tmp_path / "report.json").read_text(), parse_constant=pytest.fail)
    assert (document["version"], document["reference_channel"], document["inputs"]) == (
        1,
        5,
        ["team $a^b^c$ 会議?.wav"],
    )
    assert document["speakers"] == [
        {"id": 1, "file": "speaker-1.wav", "speech_s": 2.0, "n_turns": 1, "azimuth_deg": 45.0, "name": None},
        {"id": 2, "file": "speaker-2.wav", "speech_s": 7.5, "n_turns": 1, "name": None},
    ]
    assert document["channel_faults"][0] == {"channel": 4, "cause": "loud hiss", "start_s": 2.0, "end_s": 4.0}
    assert document["warnings"] == [
        "cut off",
        "channel 4 was left out 2 times from 2.0 to 7.0 s: loud hiss",
        "channel 7 was left out from 0.0 to 10.0 s: no signal",
        "too many talk at once",
    ]


@pytest.mark.parametrize(
    ("name", "field"), [("room-1", "room-1"), ("a b\tc\nSPEAKER\u00a0;;", "a_b_c_SPEAKER___"), ("", "recording")]
)
def test_no_name_breaks_an_rttm_field(tmp_path, name, field):
    write_rttm(tmp_path / "a.rttm", [Turn(2, 3.0, 4.25), Turn(1, 0.5, 1.0), Turn(1, 2.0, 2.0001)], name)
    assert (tmp_path / "a.rttm").read_text() == (
        f"SPEAKER {field} 1 0.500 0.500 <NA> <NA> speaker-1 <NA> <NA>\n"
        f"SPEAKER {field} 1 3.000 1.250 <NA> <NA> speaker-2 <NA> <NA>\n"
    )


@pytest.mark.filterwarnings("error")
def test_the_plot_shows_each_speaker_for_as_long_as_they_talk(tmp_path):
    def areas(path):
        pixels = matplotlib.image.imread(path)[..., :3]
        colours = map(matplotlib.colors.to_rgb, ("#0072b2", "#e69f00"))
        return [(np.abs(pixels - colour).max(axis=2) < 0.01).sum() for colour in colours]

    draw(tmp_path / "two.png", report())
    first, second = areas(tmp_path / "two.png")
    assert second / first == pytest.approx(7.5 / 2, rel=0.1)
    draw(tmp_path / "none.png", report(speaker_ids=[], events=[], snapshot=Snapshot()))
    assert areas(tmp_path / "none.png") == [0, 0]
