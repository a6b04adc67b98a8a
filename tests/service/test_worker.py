import queue
from types import SimpleNamespace

import pytest

from streamsep._service import worker as worker_module
from streamsep._service.worker import Worker

LIMIT_S = 20


@pytest.mark.parametrize("is_audio_late", [False, True])
def test_the_worker_rests_only_while_the_audio_is_late(monkeypatch, is_audio_late):
    waits = queue.SimpleQueue()
    worker = Worker(SimpleNamespace(), pytest.fail, lambda: is_audio_late)
    wait_until = worker._wait_until
    monkeypatch.setattr(worker, "_update", lambda: 100.0)
    monkeypatch.setattr(worker, "_wait_until", lambda *how: waits.put(how[1:]) or wait_until(*how))
    worker.start()
    worker.request(0.0)
    _, after_update = waits.get(timeout=LIMIT_S), waits.get(timeout=LIMIT_S)
    worker.stop()
    assert after_update == ((worker_module.MAX_REST_S,) if is_audio_late else ())
