import sys
from contextlib import nullcontext

import pytest

from streamsep._service import interpreter


@pytest.mark.parametrize(("platform", "whole_ms"), [("win32", 1), ("linux", 0)])
def test_the_wait_for_the_gil_is_short_but_on_windows_does_not_round_down_to_a_spin(monkeypatch, platform, whole_ms):
    monkeypatch.setattr(interpreter, "threadpool_limits", nullcontext)  # it would look for that platform's libraries
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        with interpreter.tuned_for_audio():
            interval_us = round(1e6 * sys.getswitchinterval())
    assert interval_us // 1000 == whole_ms
