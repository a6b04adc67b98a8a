"""The virtual sound card of the acceptance tests."""

import runpy
import shutil
import time

import numpy as np

from tests.support import SHARED, need
from tests.wire.rooms import RATE, wait_until


def virtual_mic(wav):
    script = SHARED / "acceptance" / "virtual_mic.py"
    need(script.exists() and shutil.which("pulseaudio"), "needs ../shared and PulseAudio")
    return runpy.run_path(str(script))["VirtualMic"](wav, stock=True)


def say_until_heard(room, player, recording):
    """The left channel of a growing file of stereo floats, once ``player`` has put half a second of sound into it."""

    def loud_part():
        room.say(800)
        time.sleep(800 / RATE)
        left = np.fromfile(recording, "<f4")[::2]
        assert player.poll() is None, player.log()
        return [left] if np.count_nonzero(left) > RATE / 2 else []

    return wait_until(loud_part)[0]
