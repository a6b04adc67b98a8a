"""The inner loop of ``_filtering.post_filter``. Here the lanes are frequency bands; matrices are real and unpacked."""

from streamsep._kernels.jit import outline, step
from streamsep._kernels.lanes import load, maximum, minimum, spread, sqrt, store, total
from streamsep._kernels.matrix import SILENCE, TINY, add_scaled, dot
from streamsep._kernels.ring import copy
from streamsep._kernels.state import State, floats, integer, integers
from streamsep._types import Floats, Integers

NOW, SLOW, LONG, RECENT, GATE, CLAIM, N_LEVELS = range(7)  # rows of ``levels``

# Rates are per block of 4 ms.
FRESHNESS = 0.6  # a new block's weight in the streams' covariance: a syllable's first block must already count
ATTACK, RELEASE = 0.05, 0.034  # smoothing of the SLOW level: 80 and 120 ms
LONG_ATTACK, LONG_RELEASE = 0.02, 0.005  # smoothing of the LONG level: 0.2 and 0.8 s
LEAK = 0.2  # a class below this share of the loudest one's level is probably cross-talk, and is weighted down
PER_BAND = 5.0  # the weight of a band's own variance, against that of the level over all bands
# The interferer's weight when its sound is shared with the talkers. Unless it is much louder than they are, its sound
# is taken for a talker's own that a stale filter has missed.
INTERFERER_CLAIM = 0.5
NOTICING, FORGETTING = 0.02, 0.002  # attack and release of RECENT, which says who has been talking: 0.2 and 2 s
VOICE_VARIANCES = (5e-3, 1e6)  # limits; the floor, 23 dB under the usual power, lets a silent speaker recover
NOISE_VARIANCES = (0.3, 3.0)  # narrow limits, since the noise is steady by definition
NOISE_WEIGHT = 0.5  # scales the noise's variance in the filter: a hall's reverberation looks like noise, but is speech
SPEAKER_WEIGHT, INTERFERER_WEIGHT = 0.3, 0.1  # the interferer also soaks up the speakers' model errors, so counts less
# How readily the interferer's sound closes the gate of a speaker who was silent. A speaker who is talking is not gated,
# or every turn of their head would close it.
GATE_SENSITIVITY = 1.5
ESTIMATE_LOADING, FILTER_LOADING = 2e-6, 1e-4


class PostFilterState(State):
    groups = integers(1)  # (n_streams,), the microphone that each stream is a part of
    targets = integers(2)  # (n_outputs, 2): a speaker, and the microphone at which they are wanted
    band_filters = floats(2)  # (n_taps, WIDTH)
    models = floats(3)  # (n_classes, n_streams * n_streams, WIDTH)
    shares = floats(2)  # (n_classes, WIDTH), each band's weight in a class's level
    priors = floats(1)  # (n_sources,), how likely each is to be sounding
    masking = integer()
    streams = floats(2)  # (n_streams, n_taps - 1 + n_block), the samples that the band filters see
    observed = floats(2)  # the streams' recent covariance
    variances = floats(2)  # (n_classes, WIDTH), where 1 is a class's usual power in the band
    levels = floats(2)  # (N_LEVELS, n_classes)
    gains = floats(3)  # (n_outputs, n_streams, WIDTH)
    bands = floats(3)  # scratch, like ``matrices`` and ``used``: (n_streams, n_block, WIDTH)
    matrices = floats(3)  # (3, n_streams * n_streams, WIDTH)
    used = floats(2)  # (n_classes, WIDTH), the variances that the filter uses


@step
def _split_bands(streams: Floats, band_filters: Floats, bands: Floats) -> None:
    for stream in range(len(streams)):
        for i in range(0, bands.shape[1], 4):
            samples = streams[stream, i:]
            a = b = c = d = spread(0)
            for tap in range(len(band_filters)):
                taps = load(band_filters, (tap,))
                a += taps * samples[tap]
                b += taps * samples[tap + 1]
                c += taps * samples[tap + 2]
                d += taps * samples[tap + 3]
            store(bands, (stream, i), a)
            store(bands, (stream, i + 1), b)
            store(bands, (stream, i + 2), c)
            store(bands, (stream, i + 3), d)


@step
def _invert_model(models: Floats, variances: Floats, n: int, out: Floats, loading: float) -> None:
    """Invert the sum of the classes' covariances, each scaled by its variance. Gauss-Jordan, in place."""
    for i in range(len(out)):
        store(out, (i,), 0)
    for k in range(len(models)):
        add_scaled(out, models[k], load(variances, (k,)))
    floor = spread(SILENCE)
    for i in range(n):
        floor += load(out, (i * n + i,)) * loading
    for i in range(n):
        store(out, (i * n + i,), load(out, (i * n + i,)) + floor)
    for k in range(n):
        gain = 1 / maximum(load(out, (k * n + k,)), floor)
        store(out, (k * n + k,), 1)
        for j in range(n):
            store(out, (k * n + j,), load(out, (k * n + j,)) * gain)
        for i in range(n):
            if i != k:
                factor = load(out, (i * n + k,))
                store(out, (i * n + k,), 0)
                for j in range(n):
                    store(out, (i * n + j,), load(out, (i * n + j,)) - load(out, (k * n + j,)) * factor)


@step
def _multiply(a: Floats, b: Floats, n: int, out: Floats) -> None:
    for i in range(n):
        for j in range(n):
            value = spread(0)
            for k in range(n):
                value += load(a, (i * n + k,)) * load(b, (k * n + j,))
            store(out, (i * n + j,), value)


@step
def _estimate_variances(bands: Floats, models: Floats, observed: Floats, variances: Floats, scratch: Floats) -> None:
    """One multiplicative step towards the most likely variances. It can rise without limit, and so catches onsets."""
    n, n_block = bands.shape[:2]
    for i in range(n):
        for j in range(i + 1):
            value = load(observed, (i * n + j,)) * (1 - FRESHNESS) + dot(bands[i], bands[j]) * (FRESHNESS / n_block)
            store(observed, (i * n + j,), value + TINY)
            store(observed, (j * n + i,), value + TINY)
    inverse, half, whitened = scratch[0], scratch[1], scratch[2]
    _invert_model(models, variances, n, inverse, ESTIMATE_LOADING)
    _multiply(inverse, observed, n, half)
    _multiply(half, inverse, n, whitened)
    for k in range(len(models)):
        variance = load(variances, (k,)) * dot(whitened, models[k]) / maximum(dot(inverse, models[k]), TINY)
        least, most = NOISE_VARIANCES if k == len(models) - 2 else VOICE_VARIANCES
        store(variances, (k,), minimum(maximum(variance, least), most))


@step
def _follow(level: float, target: float, attack: float, release: float) -> float:
    return level + (target - level) * (attack if target > level else release)


@step
def _follow_levels(variances: Floats, shares: Floats, masking: bool, levels: Floats) -> None:
    """Smooth one block's noisy variances into each class's broadband levels, and update each source's gate."""
    n_sources = len(variances) - 2
    known = 1e-9
    for k in range(len(variances)):
        level = total(sqrt(load(variances, (k,))) * load(shares, (k,))) ** 2
        levels[SLOW, k] = _follow(levels[SLOW, k], level, ATTACK, RELEASE)
        levels[LONG, k] = _follow(levels[LONG, k], level, LONG_ATTACK, LONG_RELEASE)
        levels[NOW, k] = level if masking else levels[SLOW, k]
        known += levels[NOW, k] if k < n_sources else 0
    for k in range(n_sources):
        interference = levels[NOW, -1] / known * GATE_SENSITIVITY * (1 - levels[RECENT, k])
        levels[GATE, k] = 1 / (1 + interference**4)
        talks = levels[GATE, k] * min(levels[NOW, k] / (0.1 * known + 0.03), 1) + 1e-9
        levels[RECENT, k] = _follow(levels[RECENT, k], talks, NOTICING, FORGETTING)


@step
def _weigh(variances: Floats, priors: Floats, masking: bool, levels: Floats, used: Floats) -> None:
    """Compute the variances that the filter uses, and the share of the interferer's sound that each source gets."""
    n_sources = len(priors)
    loudest, claims = 1e-9, 1e-9 + levels[SLOW, -1] * INTERFERER_CLAIM
    for k in range(n_sources):
        loudest = max(loudest, levels[LONG, k] + levels[SLOW, k])
        claims += levels[LONG, k] * priors[k]
    for k in range(len(variances)):
        variance, slow = load(variances, (k,)), levels[SLOW, k]
        blend = (
            sqrt(variance * slow) * PER_BAND + levels[NOW, k] + 0.25 * slow
            if masking
            else spread((PER_BAND + 1.25) * slow)
        )
        if k < n_sources:
            weight = SPEAKER_WEIGHT * priors[k] * min((levels[LONG, k] + slow) / (LEAK * loudest), 1) ** 0.5
            levels[CLAIM, k] = levels[LONG, k] * priors[k] / claims
            store(used, (k,), blend * weight)
        elif k == n_sources:
            store(used, (k,), (variance if masking else spread(1)) * NOISE_WEIGHT)
        else:
            store(used, (k,), blend * INTERFERER_WEIGHT)


@step
def _mix(bands: Floats, gains: Floats, target: Floats, out: Floats) -> None:
    """Mix the bands into one output, interpolating from the last block's gains to the new ones."""
    for i in range(len(out)):
        old = new = spread(0)
        for j in range(len(bands)):
            old += load(gains, (j,)) * load(bands, (j, i))
            new += load(target, (j,)) * load(bands, (j, i))
        out[i] = total(old + (new - old) * ((i + 1) / len(out)))
    for j in range(len(bands)):
        store(gains, (j,), load(target, (j,)))


@step
def _extend_streams(streams: Floats, groups: Integers, speakers: Floats, mics: Floats) -> None:
    """Append a block to the streams: the speakers, and each microphone minus its speakers."""
    n_speakers, n_block = speakers.shape
    n_held = streams.shape[1] - n_block
    for k in range(len(streams)):
        copy(streams[k, n_block:], streams[k], n_held)
        copy(speakers[k] if k < n_speakers else mics[k - n_speakers], streams[k, n_held:], n_block)
    for k in range(n_speakers):
        left = streams[n_speakers + groups[k], n_held:]
        for i in range(n_block):
            left[i] -= speakers[k, i]


@step
def _solve_gains(state: PostFilterState, k: int, group: int, inverse: Floats, cross: Floats, gains: Floats) -> None:
    """The Wiener filter for speaker ``k`` at a group's microphone."""
    groups, models, used, levels = state.groups, state.models, state.used, state.levels
    n, interferer = len(groups), len(models) - 1
    for j in range(n):  # a group adds up to its microphone, so a sum over it is the covariance with the target
        own = of_interferer = spread(0)
        for i in range(n):
            if groups[i] == group:
                own += load(models, (k, j * n + i))
                of_interferer += load(models, (interferer, j * n + i))
        value = own * load(used, (k,)) + of_interferer * load(used, (interferer,)) * levels[CLAIM, k]
        store(cross, (j,), value * levels[GATE, k])
    for j in range(n):
        store(gains, (j,), dot(cross, inverse[j * n : (j + 1) * n]))


@outline
def apply_post_filter(state: PostFilterState, speakers: Floats, mics: Floats, out: Floats) -> None:
    """Post-filter one block of the speakers, with each group's time-aligned microphone, into (n_outputs, n_block)."""
    n, masking, matrices = len(state.groups), state.masking != 0, state.matrices
    inverse, cross, gains = matrices[0], matrices[1, :n], matrices[2]
    _extend_streams(state.streams, state.groups, speakers, mics)
    _split_bands(state.streams, state.band_filters, state.bands)
    _estimate_variances(state.bands, state.models, state.observed, state.variances, matrices)
    _follow_levels(state.variances, state.shares, masking, state.levels)
    _weigh(state.variances, state.priors, masking, state.levels, state.used)
    _invert_model(state.models, state.used, n, inverse, FILTER_LOADING)
    for row in range(len(state.targets)):
        _solve_gains(state, state.targets[row, 0], state.targets[row, 1], inverse, cross, gains)
        _mix(state.bands, state.gains[row], gains, out[row])
