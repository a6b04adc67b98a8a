"""Tracking a change of gain or frequency response, from when it is detected until it has settled."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from streamsep._channels import array_model, response
from streamsep._channels.array_model import ArrayModel, Evidence, Sound
from streamsep._channels.batch import Batch
from streamsep._types import Floats, Integers

# A change has settled when this many batches agree (8 s of sound); it is then known to a few hundredths of a dB.
AT_REST = 32
RECENT = (1, 2, 4, 8, 16)  # the mean of the newest n readings is compared with that of the older ones, for each n here
# The tolerance for one batch, in standard deviations. Errors persist while a talker does, so averaging shrinks them
# only by the fourth root of the count.
AGREED = 3.5
# Each term's prior precision, for bands in which nothing was heard.
SMOOTH = 0.3 * np.arange(response.N_TERMS) ** 2 + 1e-3
# The gain in likelihood per bin and frame that a new frequency response needs over a plain gain. A stable array seldom
# reaches it.
COLOUR_IMPROVEMENT = 0.15
# When it does, the fit has used phase to mimic a move or clock drift. So the band levels must confirm a new response.
BORNE_OUT = 0.5  # the response may leave at most this share of the plain gain's squared error in those levels
FEW_BINS = 10.0  # a band with a total weight (bins times frames) below this counts little in that error


@dataclass(eq=False)
class Reading:
    """A batch with sound, and what was measured of it.

    Attributes:
        gains_db: (1 + N_BANDS, n_mics), each channel's gain relative to the median channel, before any correction.
        misfit: ``ArrayModel.misfit``, under the correction that was known when the batch was measured.
        residue_db: What remains of ``gains_db`` after the batch's change is undone.
        known: The cached value of ``calibrated``, or None.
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
        """The batch's change, for the healthy microphones only."""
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
    """Estimates a change from as many of the newest readings as agree: many after a step, few while a knob turns.

    Args:
        channels: The channels that are changing, as indices into the healthy ones.
        before: The healthy channels' change before this one began.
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
        """Take the next reading, and revise the change of its batch and of the earlier batches that agree with it."""
        self._readings.append(reading)
        self._evidence.append(weigh(model, reading.sound.without(self._before), self._since, self.channels))
        while not self._agree(deviations_db):
            del self._readings[0], self._evidence[0]
            self._is_creeping = len(self._readings) > 2
        first = int(len(self._readings) > 1 and not self._is_creeping)  # skip the first: it may hold the step
        self._since = conclude(self._evidence[first:], len(self._before), self.channels)
        # During a slow change the mean is true of the middle reading, so older readings keep their earlier estimates.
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
