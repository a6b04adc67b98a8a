"""The virtual sound card of the acceptance tests."""

import runpy
import shutil

from tests.support import SHARED, need


def virtual_mic(wav):
    script = SHARED / "acceptance" / "virtual_mic.py"
    need(script.exists() and shutil.which("pulseaudio"), "needs ../shared and PulseAudio")
    return runpy.run_path(str(script))["VirtualMic"](wav, stock=True)
