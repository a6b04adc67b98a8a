"""Hearing someone cut in before the service has given them an id, from the level of what is not the holder's."""

import math

SMOOTHING_S = 0.03  # of the level: a few pitch periods
USUAL_S = 4.0  # over which the usual levels are averaged
RISE = 6.0  # times the usual power of the other sound, so that a fan or music never counts
OF_HOLDER = 0.1  # of the holder's usual power: their own leak into the rest stays below it
LEAST_S = 0.15  # a knock or a click is over sooner
LINGER = 2.0  # an onset lasts this many times longer than its sound, which bridges the gaps between words
LONGEST_LINGER_S = 1.2  # the pause between a wake word and its command


class Onset:
    """Attributes:
    is_on: Whether a new sound has set in beside the holder.
    """

    def __init__(self) -> None:
        self.is_on = False
        self._power = self._usual = self._usual_holder = 0.0
        self._heard_s = self._loud_s = self._left_s = 0.0

    def expect(self) -> None:
        """A service gives a newcomer their stream up to its look-ahead before their first word is in it."""
        self.is_on, self._left_s = True, LONGEST_LINGER_S

    def reset(self) -> None:
        """End any onset, and keep the usual levels."""
        self.is_on, self._power, self._loud_s, self._left_s = False, 0.0, 0.0, 0.0

    def update(self, power: float, holder_power: float, step_s: float) -> None:
        """Take the mean powers of one block: of the other sound, and of the holder and any source that never stops."""
        self._heard_s += step_s
        self._power += (power - self._power) * _weight(step_s, SMOOTHING_S)
        bar = max(RISE * self._usual, OF_HOLDER * self._usual_holder)
        weight = _weight(step_s, min(self._heard_s, USUAL_S))
        # The cap makes a voice take seconds to become usual. There is none until a first sound has set a level.
        self._usual += (min(self._power, bar or math.inf) - self._usual) * weight
        self._usual_holder += (holder_power - self._usual_holder) * weight
        if self._power > bar:
            self._loud_s += step_s
            self.is_on = self.is_on or self._loud_s >= LEAST_S
            self._left_s = min(self._left_s + LINGER * step_s, LONGEST_LINGER_S)
        else:
            self._loud_s, self._left_s = 0.0, max(self._left_s - step_s, 0.0)
            self.is_on = self.is_on and self._left_s > 0


def _weight(step_s: float, time_constant_s: float) -> float:
    return -math.expm1(-step_s / time_constant_s)
