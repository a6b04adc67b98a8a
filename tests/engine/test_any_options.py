"""Options that are each allowed are allowed together, whatever happens to the microphones meanwhile."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

import streamsep
from streamsep import Settings, StreamsepError
from tests.rooms import RATE, conversation

DURATION_S = 7
FAULTS = {
    "dead": lambda audio, rng: 0 * audio[:, 0],
    "stuck": lambda audio, rng: 0 * audio[:, 0] + 0.3,
    "copy": lambda audio, rng: 0.5 * audio[:, 0],
    "hiss": lambda audio, rng: 0.3 * rng.standard_normal(len(audio)),
    "louder": lambda audio, rng: 3 * audio[:, -1],
    "not a number": lambda audio, rng: np.nan * audio[:, 0],
}
faults = st.tuples(st.sampled_from(sorted(FAULTS)), st.integers(0, 3), st.floats(0, 5), st.sampled_from([0.1, 2, 9]))
options = st.fixed_dictionaries(
    {
        "n_speakers": st.sampled_from([None, 1, 3]),
        "lookahead_ms": st.sampled_from([1, 4, 33, 64, 200, 384, 2000]),
        "block_ms": st.sampled_from([4, 20, 200]),
        "window_s": st.sampled_from([4, 16, 30]),
        "leave_after_s": st.sampled_from([5, 600]),
        "masking": st.booleans(),
        "all_sources": st.booleans(),
    }
)
manners = st.sampled_from([{}, {"method": "paper"}, {"reference": "nearest"}])


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(options, manners, st.lists(faults, max_size=3), st.integers(2, 4), st.sampled_from([8000, RATE]), st.booleans())
def test_nothing_crashes_and_no_sound_is_made_up(chosen, manner, mishaps, n_mics, rate, is_whole):
    scene, rng = conversation(), np.random.default_rng(0)
    audio = resample_poly(scene.mixture[2 * RATE :][: DURATION_S * RATE, :n_mics], rate, RATE)
    for name, mic, start_s, length_s in mishaps:
        span = slice(round(start_s * rate), round((start_s + length_s) * rate))
        audio[span, mic % n_mics] = FAULTS[name](audio[span], rng)
    chosen = Settings(**chosen, **manner, mics_m=scene.mics_m[:n_mics].tolist())
    try:
        result = streamsep.separate(audio, rate, chosen, causal=not is_whole)
    except StreamsepError as error:
        assert mishaps and "mono" in str(error)
        return
    total = sum(result.speakers.values()) + result.rest
    assert np.isfinite(total).all()
    if chosen.reference == "first" and not mishaps:
        assert np.abs(total - audio[:, 0]).max() < 1e-4


@pytest.mark.parametrize("lookahead_ms", [64, 1000])
def test_the_papers_method_takes_any_look_ahead(lookahead_ms):
    chosen = Settings(method="paper", n_speakers=2, lookahead_ms=lookahead_ms)
    assert len(streamsep.separate(conversation().mixture[: 8 * RATE], RATE, chosen, causal=True).speakers) >= 2
