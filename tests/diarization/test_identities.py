"""Ids over a run of clusterings, each given as the group of every segment and the verdict on every group."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamsep import Settings
from streamsep._diarization.identities import MERGE_FRAMES, RECUT_FRAMES, Identities
from streamsep._diarization.sources import Verdicts


class Run:
    def __init__(self, **settings):
        self.identities, self.owners, self.times, self.now = Identities(Settings(**settings)), np.zeros(0, int), [], 0

    def see(self, labels, is_speech=1.0, after=8, log_odds=-9.0):
        """Gives the id of each group that has one."""
        self.now += after
        self.times += [self.now] * (len(labels) - len(self.times))
        members, sizes = np.eye(max(labels) + 1)[labels], np.full(len(labels), 40.0)
        evidence = SimpleNamespace(segments=SimpleNamespace(sizes=sizes, times=np.array(self.times)))
        groups = SimpleNamespace(members=members, sizes=sizes @ members, evidence=evidence)
        ones = np.ones(members.shape[1])
        found = SimpleNamespace(groups=groups, labels=np.array(labels), log_odds=log_odds * np.outer(ones, ones))
        owners = np.pad(self.owners, (0, len(labels) - len(self.owners)))
        self.owners = self.identities.update(found, Verdicts(is_speech * ones, ones), owners, self.now)
        return {each.group: each.speaker for each in self.identities.sources if each.speaker and each.group is not None}


def test_ids_follow_their_segments_however_the_groups_are_numbered():
    run = Run()
    assert run.see([0, 1]) == {0: 1, 1: 2}
    assert run.see([1, 0, 0]) == {1: 1, 0: 2}


def test_an_id_does_not_go_with_the_noise_that_it_was_first_heard_in():
    run = Run()
    assert run.see([0, 0, 0]) == {0: 1}
    assert run.see([0, 0, 1], is_speech=[0.01, 1]) == {1: 1}


def test_an_id_goes_to_a_person_who_turns_up_just_as_it_loses_its_own_but_not_later():
    for after, expected in ((8, 2), (RECUT_FRAMES, 3)):
        run = Run()
        run.see([0, 0, 1])
        run.see([0, 0, 0])
        assert run.see([0, 0, 0, 1], after=after) == {0: 1, 1: expected}


def test_the_larger_half_of_a_split_person_gets_no_id_while_it_may_be_the_other():
    for log_odds, expected in ((-0.5, {1: 1}), (-9.0, {0: 2, 1: 1})):
        run = Run()
        run.see([0])
        assert run.see([1, 0, 0], log_odds=log_odds) == expected


def test_two_ids_are_merged_only_after_long_in_one_group():
    run = Run()
    run.see([0, 0, 1])
    run.see([0, 0, 0], after=MERGE_FRAMES)
    assert run.identities.ids == (1, 2)
    run.see([0, 0, 0])
    assert (run.identities.ids, run.identities.merged) == ((1,), {2: 1})


def test_someone_who_has_left_comes_back_only_when_they_talk():
    run = Run()
    run.see([0])
    run.identities.dismiss(100, 100)
    assert run.see([0], after=100) == {}
    assert run.see([0, 0]) == {0: 2}


def full_room(**settings):
    """Twelve speakers, of whom the third was heard least recently."""
    run = Run(**settings)
    run.see([*range(12)])
    run.identities.sources[2].heard_at -= 1
    return run


def test_in_a_full_room_whoever_has_been_silent_for_longest_makes_way_and_stays_away():
    run = full_room()
    assert run.see([*range(13)], after=3000)[12] == 13
    run.see([*range(13)], after=RECUT_FRAMES)
    assert (run.identities.ids, run.identities.warnings) == ((1, 2, *range(4, 14)), ())


@pytest.mark.parametrize(
    ("settings", "after"), [({}, 2000), ({"leave_after_s": np.inf}, 10**6), ({"n_speakers": 12}, 3000)]
)
def test_nobody_makes_way_after_a_mere_pause_or_if_the_user_has_ruled_it_out(settings, after):
    run = full_room(**settings)
    assert run.see([*range(13)], after=after)[12] <= 12
    assert run.identities.ids == tuple(range(1, 13))


def test_two_who_may_be_one_are_warned_of():
    run = Run()
    run.see([0, 0, 1, 1])
    assert run.identities.warnings == ()
    run.see([0, 0, 1, 1], log_odds=-0.5)
    assert run.identities.warnings[0].startswith("speakers 1 and 2 are hard to tell apart")


def test_old_sound_that_comes_apart_from_its_group_gets_an_id_only_when_it_is_heard_again():
    run = Run()
    run.see([0, 0, 0])
    assert run.see([1, 0, 0], after=100) == {0: 1}
    assert run.see([1, 0, 0, 1]) == {0: 1, 1: 2}
