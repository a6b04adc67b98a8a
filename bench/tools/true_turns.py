"""The whole-file separator, told who speaks when. What it still gets wrong is beyond diarization."""

import numpy as np

from bench.simulation.scenes import RATE, Scene
from streamsep import Settings
from streamsep._diarization.layout import HOP
from streamsep._diarization.recording import Track
from streamsep._engine.api import InMemory
from streamsep._results import Snapshot, SpeakerInfo
from streamsep._signal import stft
from streamsep._whole.chunks import default_chunks
from streamsep._whole.diarization import Diarization
from streamsep._whole.reader import count_frames


def separate_by_turns(scene: Scene) -> list[np.ndarray]:
    recording = InMemory(scene.mixture, RATE)
    n_frames, ids = count_frames(recording), range(1, len(scene.images) + 1)
    is_active = np.zeros((len(ids), n_frames), np.float32)
    for talker, start_s, end_s in scene.turns:
        is_active[talker, int(start_s * RATE / HOP) : int(end_s * RATE / HOP) + 1] = 1
    shares = is_active / np.maximum(is_active.sum(axis=0), 1)
    tracks = [Track(0, is_active[each - 1], shares[each - 1], np.full(n_frames, each)) for each in ids]
    diarization = Diarization(
        n_frames, tracks, {each: each for each in ids}, {}, Snapshot(tuple(map(SpeakerInfo, ids)))
    )
    chunks = default_chunks(recording, tuple(range(recording.n_mics)), diarization, Settings(), lambda _: None)
    return list(stft.istft(np.concatenate([chunk.spectra for chunk in chunks]), recording.n_samples).T)
