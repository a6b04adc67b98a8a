"""Noticing that a microphone's gain or frequency response has changed, or that the channels have changed places."""

import numpy as np

from streamsep._channels import array_model, order
from streamsep._channels.array_model import ArrayModel, Sound
from streamsep._channels.attribution import changed_channels
from streamsep._channels.batch import Batch
from streamsep._channels.gain_track import GainTrack, Reading
from streamsep._types import Complexes, Floats, Integers

UNLEARNED = 16  # readings (4 s) by which learning lags, so that a change is detected before the model absorbs it
FIRST_READINGS = 3  # this many readings at the start only train the model, and are not tested
MEMORY = 120  # readings over which the usual deviations and the usual misfit are averaged
FIRST_DEVIATION_DB = 1.0  # the initial standard deviation of a gain, which has the weight of one reading
LEAST_DEVIATION_DB = 0.03
# A change is suspected when the last SUDDEN readings all exceed, or the median of the last SLOW readings exceeds, both
# a number of standard deviations and a number of decibels.
SUDDEN, SUDDEN_DEVIATIONS, SUDDEN_DB = 3, 4.0, 1.0
SLOW, SLOW_DEVIATIONS, SLOW_DB = 11, 2.5, 0.4
UNSTABLE_DB = 2.0  # if a gain usually deviates by this much, detection is off. People 1 m from a long array give half
N_GLANCED = 2  # frames in the quick test for a step: more would dilute a step that has only just come
HINT = 0.3  # if the last frames reach this share of the step threshold, the last one is tested alone too
ONSET = 0.1  # a change is taken to have begun where it reached this share of its size


class Changes:
    """Watches one set of healthy microphones, and writes the estimated change into each batch, earlier ones too.

    Attributes:
        changed: The microphones that were ever found to have changed.
        new_order: Set when the channels have changed places: for each, the one that its microphone was on before.
            Nothing that was learned holds after that.
        is_in_doubt: Whether the last batch looked like the start of a sudden change.
    """

    def __init__(self, mics: tuple[int, ...]) -> None:
        self.mics = mics
        self.model = ArrayModel(len(mics))
        self.changed: set[int] = set()
        self.new_order: dict[int, int] = {}
        self.is_in_doubt = False
        self._readings: list[Reading] = []
        self._n_learned = 0
        self._variances = np.full((1 + array_model.N_BANDS, len(mics)), FIRST_DEVIATION_DB**2)
        self._set_bars()
        self._usual_misfit = 0.0
        self._track: GainTrack | None = None

    def observe(self, batch: Batch, sound: Sound) -> None:
        if self._n_learned < FIRST_READINGS:
            self.model.learn(sound.without(batch.change[list(self.mics)]))
            self._n_learned += 1
            return
        self._readings.append(reading := self._read(batch, sound))
        if self._track:
            self._track.follow(reading, self.model, self._deviations_db)
            self._track = None if self._track.is_at_rest else self._track
        self.is_in_doubt = False
        if self._n_learned > FIRST_READINGS and self._is_array:
            self._watch()
        if len(self._readings) > min(UNLEARNED, 2 * (self._n_learned - FIRST_READINGS)):
            self._learn(self._readings.pop(0))

    def is_suspect(self, spectra: Complexes) -> bool:
        """Whether a moment of sound, too short to be a reading, looks like the start of a step."""
        if self._n_learned <= FIRST_READINGS or not self._is_array:
            return False
        return bool(self._glance(spectra, np.ones((len(spectra), len(array_model.BINS)), np.float32))[0].max() > 1)

    def _glance(self, spectra: Complexes, weights: Floats) -> Floats:
        """The magnitudes of some frames' gains, divided by the thresholds at which a step is suspected."""
        return np.asarray(np.abs(self._centred(self.model.gains_db(spectra, weights))) / self._sudden_db)

    def _set_bars(self) -> None:
        self._deviations_db: Floats = np.sqrt(self._variances) + LEAST_DEVIATION_DB
        self._sudden_db: Floats = np.maximum(SUDDEN_DEVIATIONS * self._deviations_db, SUDDEN_DB)
        self._slow_db: Floats = np.maximum(SLOW_DEVIATIONS * self._deviations_db, SLOW_DB)

    @property
    def _is_array(self) -> bool:
        """Whether detection can work.

        With only two microphones, or one for each person, a new talker looks just like a new gain or channel order.
        """
        is_stable = max(self._deviations_db[0].tolist()) < UNSTABLE_DB
        return len(self.mics) > 2 and is_stable and not self.model.has_near_source

    def _read(self, batch: Batch, sound: Sound) -> Reading:
        change = batch.change[list(self.mics)]
        calibrated = sound.without(change)
        misfit, residue_db = (
            self.model.misfit(calibrated),
            self._centred(self.model.gains_db(calibrated.spectra, calibrated.weights)),
        )
        return Reading(batch, sound, residue_db + array_model.as_gains_db(change), misfit, residue_db, calibrated)

    def _centred(self, gains_db: Floats) -> Floats:
        """Subtract the median of the channels that are not known to be changing. The first channel breaks a tie."""
        unchanged = np.delete(gains_db, self._track.channels, axis=1) if self._track else gains_db
        voters = unchanged if unchanged.shape[1] % 2 else np.concatenate((unchanged, unchanged[:, :1]), axis=1)
        return np.asarray(gains_db - np.sort(voters)[:, voters.shape[1] // 2, None])

    def _learn(self, reading: Reading) -> None:
        calibrated = reading.calibrated
        n_known = min(self._n_learned - FIRST_READINGS, MEMORY) + 1
        self._variances += (reading.residue_db**2 - self._variances) / (n_known + 1)
        self._set_bars()
        self._usual_misfit += (self.model.misfit(calibrated) - self._usual_misfit) / n_known
        self.model.learn(calibrated)
        self._n_learned += 1

    def _watch(self) -> None:
        readings = self._readings
        if len(readings) < SUDDEN:
            return
        residues_db = np.array([each.residue_db for each in readings[-SLOW:]])
        sudden = residues_db[-SUDDEN:] / self._sudden_db
        is_unusual = bool(np.abs(sudden[-1]).max() >= 1)
        # Fit only the newer readings: a step may lie inside the first one, and a slow change is largest in the last.
        if is_unusual:
            lasting = np.maximum(sudden.min(axis=0), 0) + np.minimum(sudden.max(axis=0), 0)
            if self._follows(lasting, readings[1 - SUDDEN :]):
                return
        if len(readings) >= SLOW:
            slow = np.sort(residues_db, axis=0)[SLOW // 2] / self._slow_db
            if self._follows(slow, readings[-(SLOW // 2) :]):
                return
        if min(each.misfit for each in readings[-SUDDEN:]) > self._usual_misfit + order.LEAST_MISFIT:
            places = order.new_order(self.model, _calibrated(readings[-SUDDEN:]), self._usual_misfit)
            self.new_order = {self.mics[now]: self.mics[before] for now, before in enumerate(places) if now != before}
        self.is_in_doubt = is_unusual and self._changed_channels(sudden[-1], readings[-1:]) is not None
        self.is_in_doubt = self.is_in_doubt or self._ends_in_a_step(readings[-1].calibrated)

    def _ends_in_a_step(self, sound: Sound) -> bool:
        """Test the last frames alone: no one gain fits a batch with a late step.

        Even 0.1 s of an uncorrected step can cost the analysis 3 dB for a long time.
        """
        for n_frames in range(N_GLANCED, 0, -1):
            end = sound.spectra[-n_frames:], sound.weights[-n_frames:]
            scores = self._glance(*end)
            if (score := scores[0].max()) < HINT:
                break
            if (
                score > 1
                and changed_channels(self.model, Sound.of(*end), scores.max(axis=0), self._usual_misfit) is not None
            ):
                return True
        return False

    def _follows(self, scores: Floats, readings: list[Reading]) -> bool:
        """Whether a change explains the readings. If so, it is followed from now on."""
        if (channels := self._changed_channels(scores, readings)) is not None:
            self._follow(channels, self._onset(scores))
        return channels is not None

    def _changed_channels(self, scores: Floats, readings: list[Reading]) -> Integers | None:
        if np.abs(scores).max() < 1:
            return None
        return changed_channels(self.model, _calibrated(readings), np.abs(scores).max(axis=0), self._usual_misfit)

    def _onset(self, scores: Floats) -> int:
        """The index of the reading at which the change began, by a backward CUSUM on the gain with the top score."""
        sign = np.unravel_index(np.abs(scores).argmax(), scores.shape)
        residues_db = np.array([each.residue_db[sign] for each in self._readings]) * np.sign(scores[sign])
        least_db = max(ONSET * residues_db[-SUDDEN:].mean(), float(self._deviations_db[sign]))
        return int(np.cumsum((residues_db - least_db)[::-1])[::-1].argmax())

    def _follow(self, channels: Integers, onset: int) -> None:
        self.changed.update(self.mics[each] for each in channels)
        if self._track and len(joint := np.union1d(channels, self._track.channels)) < len(self.mics):
            channels = joint
        before = self._readings[onset].change
        self._track, before_db = GainTrack(channels, before), array_model.as_gains_db(before)
        for reading in self._readings[onset:]:
            reading.gains_db = self._centred(reading.gains_db - before_db) + before_db
            self._track.follow(reading, self.model, self._deviations_db)


def _calibrated(readings: list[Reading]) -> Sound:
    return array_model.pooled([each.calibrated for each in readings])
