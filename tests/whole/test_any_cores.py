import threading

import numpy as np
import pytest

import streamsep
from streamsep._engine.api import InMemory
from streamsep._engine.run import separate_recording
from streamsep._kernels import cores
from streamsep._signal.stft import RATE
from streamsep._whole import chunks
from tests.rooms import conversation


@pytest.mark.parametrize("has_dead_mic", [False, True])
def test_the_output_is_the_same_on_any_number_of_cores(monkeypatch, has_dead_mic):
    mixture = conversation().mixture.copy()
    mixture[:, 1] *= not has_dead_mic
    monkeypatch.setattr(chunks, "CHUNK_FRAMES", 128)
    monkeypatch.setattr(chunks, "LEAST_CHUNK_FRAMES", 128)
    results = []
    for n_cores in (1, 3):
        monkeypatch.setattr(cores, "n_cores", lambda n_cores=n_cores: n_cores)
        results.append(streamsep.separate(mixture, RATE))
    one, three = results
    assert len(one.speakers) > 1
    assert np.array_equal([*one.speakers.values(), one.rest], [*three.speakers.values(), three.rest])
    assert (one.turns, one.warnings) == (three.turns, three.warnings)


class Endless(InMemory):
    def __init__(self, audio):
        super().__init__(audio, RATE)
        self.n_samples, self.n_read = 3600 * RATE, 0

    def read(self, start, stop):
        self.n_read += stop - start
        return self._audio.take(np.arange(start, stop), axis=0, mode="wrap")


def test_an_interruption_stops_the_check_that_runs_beside_the_diarization(monkeypatch):
    def interrupt(done):
        raise KeyboardInterrupt

    monkeypatch.setattr(cores, "n_cores", lambda: 2)
    recording, threads = Endless(conversation().mixture), set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        separate_recording(recording, streamsep.Settings(), lambda _: None, progress=interrupt)
    assert recording.n_read < recording.n_samples
    assert set(threading.enumerate()) <= threads
