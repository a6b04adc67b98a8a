"""A trained speaker embedding, run by onnxruntime: a unit vector for each piece of speech, alike for one person."""

from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from streamsep._errors import StreamsepError
from streamsep._signal.stft import RATE
from streamsep._types import Floats
from streamsep._voices.filterbank import N_BANDS, log_mel

LEVEL = 0.1  # RMS to which speech is brought, so that the floor under the logarithm does not depend on the gain
FLOOR = 3e-3  # of that level. Masking leaves pauses far emptier than those of any recording the model has heard
SAME_MODEL = 0.98  # the least cosine between two fingerprints: another export of the same weights differs by rounding
_FATAL = 4  # onnxruntime's log level that keeps it from repeating an error on standard error


class VoiceModel:
    """Embeds on the caller's thread alone, without holding the GIL for long.

    Attributes:
        name: Its file's name, for people.
        fingerprint: The embedding of a fixed pattern. Unlike a checksum, it tells whether two files of weights give
            embeddings that can be compared.

    Raises:
        StreamsepError: The file is missing, or is no speaker embedding.
    """

    def __init__(self, path: Path) -> None:
        import onnxruntime

        if not path.is_file():
            raise StreamsepError(f"there is no voice model {path}; give --voice-model an ONNX file, or leave it out")
        self.name = path.name
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = _FATAL
        frames, bands = np.ogrid[:200, :N_BANDS]
        try:
            self._session = onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
            self._input = self._session.get_inputs()[0].name
            self.fingerprint = self._run(2 * np.sin(frames / 7 + bands / 5) * np.cos(frames * bands / 300))
        except Exception:  # onnxruntime's errors have no narrower common base
            raise StreamsepError(
                f"{path} cannot be read as a speaker embedding that takes {N_BANDS} filterbank bands; "
                "give --voice-model such an ONNX file, or leave it out for the default"
            ) from None

    def made(self, fingerprint: Floats) -> bool:
        """Whether embeddings that were kept with this fingerprint compare with this model's."""
        return fingerprint.shape == self.fingerprint.shape and bool(fingerprint @ self.fingerprint >= SAME_MODEL)

    def embed(self, speech: Floats, rate: int = RATE) -> Floats:
        """From (n_samples,) of one person, at least half a second long, to a unit vector."""
        speech = np.asarray(speech if rate == RATE else resample_poly(speech, RATE, rate), float)
        speech = speech / max(speech.std(), 1e-12) + FLOOR * np.random.default_rng(0).standard_normal(len(speech))
        features = log_mel((LEVEL * speech).astype(np.float32))
        return self._run(features - features.mean(axis=0))

    def _run(self, features: Floats) -> Floats:
        (embedding,) = self._session.run(None, {self._input: features[None].astype(np.float32)})[0]
        if embedding.ndim != 1:
            raise ValueError(f"an embedding of shape {embedding.shape}")
        # Some exports end in a rectifier, which adds about 0.3 to the cosine of any two people. Centring removes that.
        return unit(embedding - embedding.mean())


def unit(vector: Floats) -> Floats:
    return np.asarray(vector / max(float(np.linalg.norm(vector)), 1e-12), np.float32)
