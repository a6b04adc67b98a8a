"""The people whom streamsep knows."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from streamsep._errors import StreamsepError
from streamsep._extras import need_extra
from streamsep._input.clip import Clip
from streamsep._names import checked_name
from streamsep._settings import check_rate
from streamsep._types import Floats
from streamsep._voices.enrolment import sample_of
from streamsep._voices.fetch import default_model
from streamsep._voices.files import Sample, Voice, files_of, path_for, read_folder, write_voice
from streamsep._voices.model import VoiceModel, unit
from streamsep._voices.namer import NAMED_FROM, Known

MAX_SAMPLES = 20  # of one person. The oldest go first, since voices change
FULL_WEIGHT_S = 20.0  # a longer sample counts no more, so that every room and microphone has its part in a voice
STRANGER_BELOW = 0.3  # the cosine with a voice under which a new sample is surely of someone else


class Voices:
    """A folder of enrolled people. Needs the ``voices`` extra.

    Args:
        folder: It is made by the first ``enroll``.
        model: An ONNX speaker embedding. The default is fetched when it is first needed.
    """

    def __init__(self, folder: str | os.PathLike[str], model: str | os.PathLike[str] | None = None) -> None:
        self._folder = Path(folder)
        self._model_path = None if model is None else Path(model)

    @property
    def names(self) -> list[str]:
        """Everyone who is enrolled, in alphabetical order."""
        return [voice.name for voice in read_folder(self._folder).values()]

    def enroll(self, name: str, audio: ArrayLike, rate: int, *, replace: bool = False) -> None:
        """Learn a voice from (n_samples,) or (n_samples, n_channels) of one person, or add to it.

        Args:
            replace: Drop what was known of them.

        Raises:
            StreamsepError: The audio has too little speech, or is not of that person alone.
        """
        samples = np.asarray(audio)
        if samples.dtype.kind not in "fi" or samples.ndim not in (1, 2) or len(samples) <= samples[:1].size:
            raise StreamsepError(f"audio must be (n_samples,) or (n_samples, n_channels) numbers, not {samples.shape}")
        check_rate(rate)
        samples = samples.astype(np.float32).reshape(len(samples), -1)
        clip = Clip(Path("the audio"), rate, samples.shape[1], len(samples), lambda start, stop: samples[start:stop])
        self._learn(name, [clip], replace=replace)

    def forget(self, name: str) -> None:
        """Delete a person's voice.

        Raises:
            StreamsepError: Nobody has that name.
        """
        paths = files_of(self._folder, checked_name(name))
        if not paths:
            raise StreamsepError(f"{self._folder} has nobody called {name}; it has {', '.join(self.names) or 'no one'}")
        for path in paths:
            try:
                path.unlink()
            except OSError as error:
                raise StreamsepError(f"cannot delete {path}: {error.strerror}; run as its owner") from None

    @cached_property
    def _model(self) -> VoiceModel:
        need_extra("voices", "naming people")
        return VoiceModel(self._model_path or default_model())

    def _known(self) -> Known:
        """Everyone who is enrolled now, for a ``Namer``."""
        voices = enrolled_in(self._folder)
        for path, voice in voices.items():
            self._check_model(path, voice)
        embeddings = np.array([_mean(voice.samples) for voice in voices.values()])
        return Known(self._model, tuple(voice.name for voice in voices.values()), embeddings)

    def _learn(self, name: str, clips: Sequence[Clip], *, replace: bool) -> tuple[Voice, list[str]]:
        """Gives the voice, and the other people who sound like it. Nothing is written unless every clip is fit."""
        name = checked_name(name)
        own = files_of(self._folder, name)
        everyone = read_folder(self._folder, leaving_out=own if replace else ())
        samples: list[Sample] = []
        for path in set(own) & set(everyone):
            self._check_model(path, everyone[path])
            name, samples = everyone[path].name, list(everyone.pop(path).samples)
        for clip in clips:
            sample = sample_of(clip, self._model)
            if samples and sample.embedding @ _mean(samples) < STRANGER_BELOW:
                raise StreamsepError(
                    f"{clip.path} does not sound like the other samples of {name}; check the file and the name, "
                    "or start their voice afresh from it with --replace"
                )
            # The same recording again adds nothing, and would only push an older one out.
            samples = [each for each in samples if not np.allclose(each.embedding, sample.embedding, atol=1e-3)]
            samples.append(sample)
        voice = Voice(name, self._model.name, self._model.fingerprint, tuple(samples[-MAX_SAMPLES:]))
        write_voice(own[0] if own else path_for(self._folder, name), voice)
        for copy in own[1:]:
            copy.unlink()
        others = [other for other in everyone.values() if self._model.made(other.fingerprint)]
        return voice, [other.name for other in others if _mean(other.samples) @ _mean(samples) >= NAMED_FROM]

    def _check_model(self, path: Path, voice: Voice) -> None:
        if not self._model.made(voice.fingerprint):
            raise StreamsepError(
                f"{path} was made by another model, {voice.model}; give that one to --voice-model, "
                f"or enroll {voice.name} again with --replace"
            )


def enrolled_in(folder: Path) -> dict[Path, Voice]:
    """Raises ``StreamsepError`` if there is nobody, which is nearly always a slip in the folder's name."""
    if not (voices := read_folder(folder)):
        raise StreamsepError(f"there are no voices in {folder}; check the name, or add people with `streamsep enroll`")
    return voices


def _mean(samples: Sequence[Sample]) -> Floats:
    weights = [min(sample.speech_s, FULL_WEIGHT_S) for sample in samples]
    return unit(np.average([sample.embedding for sample in samples], axis=0, weights=weights))
