import signal
import time

import pytest
from llvmlite import binding

from streamsep._cli.signals import stopping_cleanly


def test_a_request_to_stop_waits_until_llvm_has_returned():
    signals, answers = [signal.SIGTERM], []

    def ask_to_stop():
        if signals:
            signal.raise_signal(signals.pop())

    def load_and_work():
        binding.ffi.register_lock_callback(ask_to_stop, list)
        try:
            answers.append(binding.get_process_triple())
        finally:
            binding.ffi.unregister_lock_callback(ask_to_stop, list)
        for _ in range(1000):
            time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt), stopping_cleanly():
        load_and_work()
    assert answers
