"""Real PortAudio and ALSA, on the mock hardware of ``card.c``."""

from pathlib import Path

import numpy as np
import pytest

from tests.input.capture import BLOCK_S, capture
from tests.input.pipewire import ABSENT
from tests.support import compile_library, need


@pytest.fixture
def card(tmp_path):
    need(Path("/usr/include/alsa").is_dir(), "needs libasound2-dev")
    library = compile_library(Path(__file__).with_name("card.c"), tmp_path, "-DPIC", "-lasound")
    settings, log = tmp_path / "asound.conf", tmp_path / "log"
    settings.write_text(f'pcm_type.card {{ lib "{library}" }}\npcm.vmic {{ type card }}\n{ABSENT}')

    def run(rate, max_periods, stall_ms=0):
        """The number of frames lost, and the card's period and buffer in seconds."""
        limits = {"CARD_RATE": str(rate), "CARD_PERIODS": str(max_periods), "CARD_LOG": str(log)}
        environment = {"ALSA_CONFIG_PATH": str(settings), "JACK_NO_START_SERVER": "1", **limits}
        frames = capture(environment, "--stall-ms", stall_ms)[:, 0]
        return np.sum((np.diff(frames) - 1) % 65536), *(int(size) / rate for size in log.read_text().split())

    return run


@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_a_usb_card_has_periods_of_one_block_and_loses_nothing_in_a_stall(card, rate):
    n_lost, period_s, buffer_s = card(rate, max_periods=1024, stall_ms=200)
    assert (n_lost, period_s) == (0, BLOCK_S)
    assert buffer_s >= 1


def test_a_card_with_few_periods_keeps_them_short_and_still_holds_a_stall(card):
    _, period_s, buffer_s = card(48_000, max_periods=32)
    assert period_s <= 2 * BLOCK_S
    assert buffer_s - period_s >= 0.2


def test_a_stall_beyond_the_buffer_does_lose_audio_and_capture_goes_on(card):
    assert card(16_000, max_periods=32, stall_ms=500)[0] > 0
