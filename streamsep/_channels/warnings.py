"""What is wrong with a channel, but not so wrong that leaving it out would help."""

from collections.abc import Sequence

import numpy as np

from streamsep._channels import signs
from streamsep._channels.feeds import Feeds
from streamsep._channels.signs import LOW, Hop
from streamsep._kernels.levels import count_clipping
from streamsep._types import Flags, Floats
from streamsep._warnings import Mild, coded

_FULL_SCALE = 0.98  # the share of full scale that counts as clipping, since a resampler rounds a clipped wave's corners
_OVERSHOOT = 1.5  # a resampler also overshoots; samples beyond this are floats on some other scale
_LEAST_CEILING = 0.01  # below this peak level, equal samples at a peak come from rounding, not clipping
_FLAT_SAMPLES = 4  # a hop is clipped if this many of its samples are at the ceiling
_CLIPPED_HOPS = 3.0  # clipped hops within about ten seconds that raise a warning; one slammed door should not
_OFFSET = 0.05  # the DC offset that raises a warning, as a share of full scale
# Reversed polarity is reported if a channel's signed squared correlations with the others sum to less than minus this.
# A neighbour in phase gives +0.2 to +0.9.
_OPPOSED = 0.3
_KEEP = 0.9  # the forgetting factor per review, which averages over ten seconds
_CLEAR = 0.5  # a warning is cleared below this share of its threshold, for hysteresis
_NEAR_REVIEWS = 5  # reviews with a near talker that mark a personal microphone; one gain step shows in fewer

OWN_MICROPHONES_WARNING = coded(
    "own_microphones",
    "each person seems to have a microphone of their own, yet all come out as the first channel hears them; "
    "add --reference nearest to take each from theirs",
)

_TEXTS: dict[Mild, str] = {
    "clipping": "clips; lower the input gain",
    "weak_channel": "is much weaker than the others; check its gain, and that nothing covers it",
    "strong_channel": "is much stronger than the others; check its gain",
    "dc_offset": "has a large DC offset; check its wiring",
    "reversed_polarity": "seems to have its polarity reversed, which spoils directions; check its wiring",
}
_CODES = tuple(_TEXTS)


class ChannelWarnings:
    """Gathers evidence from every hop, and turns it into warnings at each review."""

    def __init__(self, labels: Sequence[int], *, is_nearest: bool) -> None:
        n_mics = len(labels)
        self._labels, self._is_nearest = labels, is_nearest
        self._n_near = np.zeros(n_mics)  # reviews in which a talker was near
        self._ceiling = np.full(n_mics, _LEAST_CEILING)
        self._clipped_hops = np.zeros(n_mics)
        self._gain_db = np.zeros(n_mics)
        self._offset = np.zeros(n_mics)
        self._correlation = np.zeros((n_mics, n_mics))
        self._n_reviews = 0
        self._raised = np.zeros((len(_TEXTS), n_mics), bool)

    def observe(self, hop: Hop) -> None:
        count_clipping(hop.samples, self._ceiling, self._clipped_hops, _FULL_SCALE, _OVERSHOOT, _FLAT_SAMPLES)

    def review(self, hop: Hop, levels_db: Floats, used: Flags, feeds: Feeds) -> tuple[str, ...]:
        """``levels_db`` are those of the last few seconds."""
        leads = signs.leads(levels_db, used)
        self._n_near += leads.has_near_talker & used
        are_worn = np.count_nonzero(self._n_near >= _NEAR_REVIEWS) >= 2 or feeds.has_parties
        is_array = not (are_worn or feeds.known)
        gain_db = leads.middle_db * ~leads.has_near_talker * is_array * used
        self._n_reviews += 1
        weight = max(1 - _KEEP, 1 / self._n_reviews)
        unit = hop.band(LOW) * used[:, None]
        self._correlation += weight * (unit @ unit.T - self._correlation)
        np.fill_diagonal(self._correlation, 0)
        self._gain_db += weight * (gain_db - self._gain_db)
        self._offset += weight * (hop.means - self._offset)
        opposition = -np.vecdot(self._correlation, np.abs(self._correlation)) * (used.sum() > 2) * is_array
        is_settled = self._n_reviews >= signs.N_REVIEWS
        evidence = np.array(
            [
                self._clipped_hops / _CLIPPED_HOPS,
                -self._gain_db / signs.APART_DB * is_settled,
                self._gain_db / signs.APART_DB * is_settled,
                np.abs(self._offset) / _OFFSET * is_settled * (self._ceiling.max() < _FULL_SCALE),
                opposition / _OPPOSED * (self._n_reviews >= 3 * signs.N_REVIEWS),
            ]
        )
        self._clipped_hops *= _KEEP * used
        self._ceiling = np.maximum(self._ceiling * _KEEP, _LEAST_CEILING)  # forget a lone spike
        self._raised = (evidence >= np.where(self._raised, _CLEAR, 1)) & used
        raised = [(_CODES[kind], self._labels[channel]) for kind, channel in np.argwhere(self._raised).tolist()]
        warnings = tuple(coded(code, f"channel {label} {_TEXTS[code]}") for code, label in raised)
        return warnings + (OWN_MICROPHONES_WARNING,) * bool(are_worn and not self._is_nearest)
