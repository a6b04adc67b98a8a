import copy
import re
from types import SimpleNamespace

import numpy as np
import pytest

from streamsep._input.source import Block
from streamsep._service import vitals as vitals_module
from streamsep._service.vitals import Vitals
from streamsep._warnings import GRAVE, MILD, code_of, coded
from tests.support import ROOT

RATE = 100
NOISE = np.random.default_rng(0).standard_normal((RATE, 3)).astype(np.float32)


class Patient:
    """Two microphones and a loopback, fed a second at a time."""

    def __init__(self):
        self.vitals, self.end = Vitals(SimpleNamespace(rate=RATE, name="a pipe"), 2), 0

    def hear(self, seconds, audio=NOISE, lost_s=0):
        """Gives the codes afterwards."""
        self.end += lost_s * RATE
        for _ in range(seconds):
            self.vitals.note_block(Block(self.end, audio, 0.0))
            self.end += RATE
        return [code_of(warning) for warning in self.vitals.warnings()]


@pytest.mark.parametrize("level", [0, 0.01, np.nan])
def test_ten_seconds_of_digital_silence_are_unwell_until_there_is_sound_whatever_the_loopback_plays(level):
    patient, muted = Patient(), NOISE.copy()
    muted[:, :2] = level
    assert patient.hear(3) == patient.hear(9, muted) == []
    assert patient.hear(1, muted) == ["digital_silence"]
    assert patient.hear(1) == []


def test_the_last_bit_of_one_microphone_is_not_digital_silence():
    faint = np.zeros_like(NOISE)
    faint[50, 1] = 2**-15
    assert Patient().hear(20, faint) == []


def test_one_long_loss_is_forgiven_and_repeated_ones_only_after_a_good_minute():
    patient = Patient()
    assert patient.hear(5) == patient.hear(40, lost_s=100) == patient.hear(40, lost_s=1) == []
    assert patient.hear(59, lost_s=1) == ["losing_audio"]
    assert patient.hear(2) == []
    assert patient.hear(400) == patient.hear(1, lost_s=1) == []


def test_a_source_that_never_starts_is_unwell(monkeypatch):
    patient = Patient()
    assert patient.hear(0) == []
    monkeypatch.setattr(vitals_module, "SILENT_S", -1)
    assert patient.hear(0) == ["no_input"]


def test_a_copied_warning_keeps_its_code():
    assert code_of(copy.deepcopy(coded("ticks", "it ticks"))) == "ticks"


def test_the_manual_lists_exactly_the_codes_and_which_are_grave():
    section = (ROOT / "docs" / "wire.md").read_text(encoding="utf-8").partition("\n## Warnings\n")[2].split("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \| (\w*) ?\|", section, re.MULTILINE)
    listed = {code: bool(grave) for codes, grave in rows for code in re.findall(r"`(\w+)`", codes)}
    assert listed == dict.fromkeys(GRAVE, True) | dict.fromkeys(MILD, False)
