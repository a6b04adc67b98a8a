import numpy as np

from streamsep._demo.scene import demo_scene
from streamsep._diarization import recording
from streamsep._diarization.layout import HOP


def test_overlap_that_recurs_in_every_block_never_adds_up_to_another_person(monkeypatch):
    monkeypatch.setattr(recording, "BLOCK_WINDOWS", 5)
    audio = np.pad(np.tile(demo_scene().mixture.T.astype(np.float32), 14), ((0, 0), (HOP, 0)))
    n_frames = audio.shape[1] // HOP - 1
    diarizer = recording.RecordingDiarizer(len(audio), None, is_count_given=False, verify=lambda *_: False)
    diarizer.preview(lambda _: audio, n_frames)
    list(diarizer.run(lambda n: audio[:, diarizer.segmenter.now * HOP :][:, : (n + 1) * HOP], n_frames))
    assert len(diarizer.sources) == 3
