"""The track of a change: how far it has come, from the moment that it is noticed until it has come to rest."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from streamsep._channels import array_model, response
from streamsep._channels.array_model import ArrayModel, Evidence, Sound
from streamsep._channels.batch import Batch
from streamsep._types import Floats, Integers

AT_REST = 32  # batches that agree, 8 s of sound: the estimate is then good to a few hundredths of a decibel
RECENT = (1, 2, 4, 8, 16)  # so many of the newest batches are compared with all that are averaged
AGREED = 3.5  # deviations, for one batch. Errors last as long as a talker does, so they shrink only as the fourth root
SMOOTH = 0.3 * np.arange(response.N_TERMS) ** 2 + 1e-3  # a prior on each term, for bands in which nothing was heard
COLOUR_IMPROVEMENT = 0.15  # per bin and frame: on a stable array, terms beyond the gain seldom explain so much
# When they do, it is by their phase, which mimics a move or a clock. So the plain levels must bear a new response out,
BORNE_OUT = 0.5  # in that it leaves at most this share of their squared error,
FEW_BINS = 10.0  # in the bands that have more than so many bins and frames


@dataclass(eq=False)
class Reading:
    """A batch with sound, and what was measured of it.

    Attributes:
        gains_db: (1 + N_BANDS, n_mics), of each channel against the middle one, with no change undone.
        misfit: With the change undone that was known when it was measured.
        residue_db: What the batch's change leaves of ``gains_db``.
        known: The same as ``calibrated``, if that has been worked out.
    """

    batch: Batch
    sound: Sound
    gains_db: Floats
    misfit: float
    residue_db: Floats
    known: Sound | None

    @property
    def weight(self) -> float:
        return float(self.sound.counts.sum())

    @property
    def change(self) -> Floats:
        """Of the healthy microphones."""
        return self.batch.change[list(self.batch.mics)]

    @property
    def calibrated(self) -> Sound:
        """The sound with the batch's change undone."""
        self.known = self.known or self.sound.without(self.change)
        return self.known

    def revise(self, change: Floats) -> None:
        """Give the batch a new change of the healthy microphones."""
        self.batch.change = self.batch.change.copy()
        self.batch.change[list(self.batch.mics)] = change
        self.residue_db, self.known = self.gains_db - array_model.as_gains_db(change), None


def weigh(model: ArrayModel, sound: Sound, guess: Floats, channels: Integers) -> Evidence:
    return model.evidence(sound, guess, channels, _prior(len(channels)))


def conclude(evidence: list[Evidence], n_mics: int, channels: Integers) -> Floats:
    """The change that some evidence shows: of the gains alone, unless the response has plainly changed too."""
    matrix, vector, rises_db, weights = (sum(rest, first) for first, *rest in zip(*evidence, strict=True))
    gains = slice(None, None, response.N_TERMS)
    plain = np.zeros(len(vector))
    plain[gains] = np.linalg.solve(matrix[gains, gains], vector[gains])
    coloured = np.linalg.solve(matrix + _prior(len(channels)), vector)

    def error_of(terms: Floats) -> float:
        errors_db = array_model.as_gains_db(terms.reshape(len(channels), -1))[1:] * weights - rises_db
        return float(np.square(errors_db / (weights + FEW_BINS)).sum())

    is_likelier = (coloured - plain) @ vector > COLOUR_IMPROVEMENT * weights.sum() * len(channels)
    is_coloured = is_likelier and error_of(coloured) < BORNE_OUT * error_of(plain)
    change = np.zeros((n_mics, response.N_TERMS))
    change[channels] = (coloured if is_coloured else plain).reshape(len(channels), -1)
    return change


@cache
def _prior(n_channels: int) -> Floats:
    return np.diag(np.tile(SMOOTH, n_channels))


class GainTrack:
    """Averages over as many of the newest readings as agree: ever more after a step, and few while a knob turns.

    Args:
        channels: Those that change, counted among the healthy ones.
        before: The change of the healthy ones until now.
    """

    def __init__(self, channels: Integers, before: Floats) -> None:
        self.channels = channels
        self._before, self._since = before, np.zeros_like(before)
        self._readings: list[Reading] = []
        self._evidence: list[Evidence] = []
        self._is_creeping = False

    @property
    def is_at_rest(self) -> bool:
        return len(self._readings) >= AT_REST

    def follow(self, reading: Reading, model: ArrayModel, deviations_db: Floats) -> None:
        """Take the next reading, and set the change of its batch and of those before it that it sheds light on."""
        self._readings.append(reading)
        self._evidence.append(weigh(model, reading.sound.without(self._before), self._since, self.channels))
        while not self._agree(deviations_db):
            del self._readings[0], self._evidence[0]
            self._is_creeping = len(self._readings) > 2
        first = int(len(self._readings) > 1 and not self._is_creeping)  # a step may lie within the first
        self._since = conclude(self._evidence[first:], len(self._before), self.channels)
        # While the change creeps, a mean holds for the middle of its readings, and the older ones know better.
        for each in self._readings[len(self._readings) // 2 * self._is_creeping :]:
            each.revise(self._before + self._since)

    def _agree(self, deviations_db: Floats) -> bool:
        n_readings = len(self._readings)
        weights = np.array([each.weight for each in self._readings])[:, None, None]
        gains_db = np.array([each.gains_db for each in self._readings])[:, :, self.channels]
        sums_db, totals = np.cumsum(weights * gains_db, axis=0), np.cumsum(weights, axis=0)
        n_new = np.array([n for n in RECENT if n < n_readings], int)
        older_db, older = sums_db[-1 - n_new], totals[-1 - n_new]
        differences_db = (sums_db[-1] - older_db) / (totals[-1] - older) - older_db / older
        errors = (1 / n_new + 1 / (n_readings - n_new))[:, None, None] ** 0.25
        return not (np.abs(differences_db) > AGREED * errors * deviations_db[:, self.channels]).any()
