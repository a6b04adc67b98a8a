"""The logistic regression that says whether a doubtful group's trial separation is a person's speech."""

import numpy as np
from scipy.special import expit

from bench.fit import lessons
from streamsep._acoustics.audio_history import HOP, AudioHistory
from streamsep._diarization.recording import RecordingDiarizer
from streamsep._diarization.trials import Trial
from streamsep._kernels import tiles
from streamsep._whole import verification

LEAST_SHARE = 0.25  # of a talker's sound must be in a stream that counts as theirs
RIDGE, N_NEWTON_STEPS = 3.0, 10


def labelled_trials(seed: int) -> list[tuple[np.ndarray, bool]]:
    """The inputs of each trial in a scene, and whether its stream is that of a talker whom no source has."""
    mixture, truth, images = lessons.draw_with_images(seed)
    audio, n_frames = np.pad(mixture.T.astype(np.float32), ((0, 0), (HOP, 0))), len(truth.dominance)
    found = []

    def verify(stretch: np.ndarray, trial: Trial) -> bool:
        separation = verification.separated(stretch, trial)
        contents = _contents(separation.spectra, images[:, trial.first * HOP :][:, : stretch.shape[1]])
        *others, talker = contents.argmax(axis=1).tolist()
        is_new = talker < truth.n_talkers and talker not in others
        is_new = is_new and contents[-1, talker] > LEAST_SHARE * contents[:, talker].sum()
        found.append((verification.verification_inputs(separation, trial), is_new, talker, trial))
        return False

    diarizer = RecordingDiarizer(len(audio), None, is_count_given=False, verify=verify)
    diarizer.preview(lambda _: audio, n_frames)
    list(diarizer.run(lambda n: audio[:, diarizer.segmenter.now * HOP :][:, : (n + 1) * HOP], n_frames))
    return [
        (inputs, bool(is_new) and talker not in _silent_talkers(diarizer, trial, truth))
        for inputs, is_new, talker, trial in found
    ]


def _contents(streams: np.ndarray, images: np.ndarray) -> np.ndarray:
    """How much of each true source, and last of the background, each stream holds."""
    n_frames = streams.shape[1]
    history = AudioHistory(len(images), n_frames)
    history.write(images)
    true = tiles.untile(np.sum(history.spectra(np.arange(n_frames))[: verification.N_TILES] ** 2, axis=3))
    masks, powers = true / (true.sum(axis=1, keepdims=True) + 1e-20), np.abs(streams) ** 2
    powers /= np.sqrt(powers.sum(axis=(0, 1)) + 1e-20)
    return np.einsum("ktf,tjf->kj", powers[..., verification.BINS], masks[..., verification.BINS])


def _silent_talkers(diarizer: RecordingDiarizer, trial: Trial, truth: lessons.Truth) -> set[int]:
    """Those who have a source that is not heard in the trial. A scene is one block, so each source has one track."""
    tracks = [track for source in diarizer.sources for track in source.tracks]
    span = slice(trial.first, trial.first + len(trial.heard.chances))
    return {int(np.argmax(each.shares @ truth.dominance)) for each in tracks if each.chances[span].max() < 0.5}


def fit(inputs: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray]:
    """By Newton's method, with a ridge on the slopes of the standardised inputs."""
    mean, spread = inputs.mean(axis=0), inputs.std(axis=0)
    rows = np.column_stack([(inputs - mean) / spread, np.ones(len(inputs))])
    weights, ridge = np.zeros(rows.shape[1]), np.diag([RIDGE] * len(mean) + [0])
    for _ in range(N_NEWTON_STEPS):
        chances = expit(rows @ weights)
        curvature = (rows.T * chances * (1 - chances)) @ rows + ridge
        weights -= np.linalg.solve(curvature, rows.T @ (chances - targets) + ridge @ weights)
    slopes = weights[:-1] / spread
    return {"slopes": slopes, "bias": np.asarray(weights[-1] - slopes @ mean)}
