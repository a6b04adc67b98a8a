"""The two wake-word engines of Home Assistant, with their own models and thresholds."""

from functools import cache

import numpy as np

N_CHUNK = 1280  # 80 ms, the step of openWakeWord
OPEN_THRESHOLD = 0.5  # the default of its Wyoming server


def open_wake_word(audio: np.ndarray, wake_word: str) -> bool:
    """Whether it wakes on (n_samples,) at 16 kHz."""
    from pyopen_wakeword import Model, OpenWakeWord

    features, model = _open_features(), OpenWakeWord.from_builtin(Model(wake_word))
    embeddings = [each for chunk in _chunks(audio) for each in features.process_streaming(chunk)]
    return any(chance > OPEN_THRESHOLD for each in embeddings for chance in model.process_streaming(each))


def micro_wake_word(audio: np.ndarray, wake_word: str) -> bool:
    from pymicro_wakeword import MicroWakeWord, MicroWakeWordFeatures, Model

    features, model = MicroWakeWordFeatures(), MicroWakeWord.from_builtin(Model(wake_word))
    return any(model.process_streaming(each) for chunk in _chunks(audio) for each in features.process_streaming(chunk))


ENGINES = {"openWakeWord": open_wake_word, "microWakeWord": micro_wake_word}


@cache
def _open_features():
    """Shared, since a new one first works through 8 s of silence. It remembers only the last 0.8 s."""
    from pyopen_wakeword import OpenWakeWordFeatures

    return OpenWakeWordFeatures.from_builtin()


def _chunks(audio: np.ndarray) -> list[bytes]:
    pcm = np.rint(np.clip(audio * 32_768, -32_768, 32_767)).astype("<i2")
    return [pcm[start : start + N_CHUNK].tobytes() for start in range(0, len(pcm), N_CHUNK)]
