"""A trial separation tells one more talker from a second group of the same one."""

import numpy as np
import pytest

from streamsep._demo.scene import scene_of
from streamsep._diarization.activity import Heard
from streamsep._diarization.layout import HOP
from streamsep._diarization.trials import Trial
from streamsep._whole.verification import is_person

N_FRAMES = 125


def trial_with(shares):
    """Everyone is active throughout, and diarization cannot decide about the last group."""
    heard = Heard(np.ones_like(shares, np.float32), shares.astype(np.float32))
    return Trial(0, heard, np.zeros(shares.shape[1], bool), np.array([0, *np.log([10, 80, 4])]))


@pytest.mark.parametrize(("talkers", "expected"), [((0, 1, 2), True), ((0, 1), False)])
def test_a_third_group_is_a_person_only_if_a_third_talks(talkers, expected):
    scene = scene_of([(talker, 0.2, 8) for talker in talkers], 8)
    powers = np.square(scene.images[:, : N_FRAMES * HOP, 0]).reshape(len(talkers), N_FRAMES, HOP).sum(axis=2).T
    shares = powers / (powers.sum(axis=1, keepdims=True) + 1e-9)
    if not expected:  # the third group is every other half second of the second talker
        is_split = np.arange(N_FRAMES) // 8 % 2
        shares = np.column_stack([shares[:, 0], shares[:, 1] * (1 - is_split), shares[:, 1] * is_split])
    assert is_person(scene.mixture[: N_FRAMES * HOP].T, trial_with(shares)) == expected
