import json
from functools import cache

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import streamsep
from bench.simulation import damage
from streamsep._cli.separate import separate
from tests.mishaps import CHANGE_S, RATE, four, party
from tests.rooms import worst_si_sdr

RECOVERED_S = 11


def score(speakers, causal):
    return worst_si_sdr(party(), speakers, from_s=RECOVERED_S * causal)


@cache
def usual(causal):
    return score(streamsep.separate(four(), RATE, causal=causal).speakers, causal)


def short_and_holed(audio):
    return damage.silenced(damage.silenced(audio, [0], CHANGE_S, 0.1), [2, 3], 15.9, 0.1)


@pytest.mark.parametrize(
    ("spoil", "causal", "most_db"),
    [
        (lambda audio: damage.regained(audio, [2], 3, CHANGE_S), False, 2),
        (lambda audio: damage.regained(audio, [2], 3, CHANGE_S), True, 2),
        (short_and_holed, False, 1),
    ],
    ids=["step", "step, live", "dropouts"],
)
def test_a_mishap_costs_little_and_no_id_and_no_sound(spoil, causal, most_db):
    audio = spoil(four())
    result = streamsep.separate(audio, RATE, causal=causal)
    assert list(result.speakers) == [1, 2]
    assert score(result.speakers, causal) > usual(causal) - most_db
    np.testing.assert_allclose(sum(result.speakers.values()) + result.rest, audio[:, 0], atol=1e-6)


@pytest.mark.parametrize("causal", [False, True])
def test_ticks_are_no_speaker(causal):
    assert list(streamsep.separate(damage.with_ticks(four()[: 9 * RATE]), RATE, causal=causal).speakers) == [1, 2]


def test_stereo_that_differs_only_by_hiss_is_refused():
    hiss = 1e-3 * np.random.default_rng(0).standard_normal((8 * RATE, 2))
    with pytest.raises(streamsep.StreamsepError, match=r"added noise.*mono"):
        streamsep.separate(four()[: 8 * RATE, [0, 0]] + hiss, RATE)


def run(folder, audio, *flags):
    soundfile.write(folder / "in.wav", audio, RATE, "FLOAT")
    CliRunner().invoke(separate, [str(folder / "in.wav"), "-o", str(folder / "out"), *flags], catch_exceptions=False)
    return folder / "out"


def test_a_second_recorder_is_put_right_and_reported(tmp_path):
    audio = np.c_[np.zeros(len(four())), damage.reclocked(four(), [2, 3], 0.4, 20)]
    out = run(tmp_path, audio, "--channels", "1-4")
    report = json.loads((out / "report.json").read_text())
    (clock,) = report["clocks"]
    assert clock == {
        "channels": [3, 4],
        "offset_s": pytest.approx(0.4, abs=1e-3),
        "drift_ppm": pytest.approx(20, abs=1),
    }
    assert any("clock of channels 3, 4" in warning for warning in report["warnings"])
    speakers = {each["id"]: soundfile.read(out / each["file"])[0] for each in report["speakers"]}
    assert list(speakers) == [1, 2]
    assert score(speakers, causal=False) > usual(False) - 2


def test_silent_raw_channels_beside_live_processed_ones_are_named(tmp_path):
    with pytest.raises(streamsep.StreamsepError, match=r"channels 2-5, are silent.*0-1.*firmware"):
        run(tmp_path, np.c_[four()[:RATE, :2], np.zeros((RATE, 4))], "--array", "xvf3800")
