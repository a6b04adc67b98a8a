"""From stories to ids, and to the events that tell of them."""

import numpy as np

from streamsep import Event, Settings
from streamsep._filtering.activity import Activity
from streamsep._people.roster import Roster
from streamsep._people.speakers import MERGE_FRAMES, Speakers
from streamsep._people.story import Person, Story
from streamsep._people.voice import Voice
from streamsep._sources.trail import Trail

TRAILS = {number: Trail(number, number, 0, 0, 3 * np.eye(3)[number - 1]) for number in (1, 2, 3)}
for each in TRAILS.values():
    each.weight, each.sharpness = 3.0, 0.8


def story(*names, score=0.0):
    """Trail n is by the person with the nth name."""
    pairs = tuple(enumerate(names, 1))
    latest = {name: TRAILS[number] for number, name in pairs if name}
    return Story(score, tuple(Person(name, trail, trail.end, Voice.unheard()) for name, trail in latest.items()), pairs)


def told(speakers, *stories, now=0):
    roster = Roster((0, 1, 2), 8, Settings())
    roster.follower.now = now
    roster._adopt(list(stories))
    return speakers.update(roster, heard_before=-1)


def test_a_newcomer_has_no_id_while_the_stories_disagree():
    speakers = Speakers()
    assert told(speakers, story(1)) == {1: 1}
    assert told(speakers, story(1, 2), story(1, 1, score=-1)) == {1: 1}
    assert told(speakers, story(1, 2), story(1, 1, score=-5)) == {1: 1, 2: 2}


def test_a_newcomer_has_an_id_though_the_stories_disagree_on_who_spoke_first():
    speakers = Speakers()
    told(speakers, story(1))
    assert told(speakers, story(1, 1, 3), story(1, 2, 1, score=-0.5)) == {1: 1, 3: 2}


def test_of_two_ids_of_one_person_the_stream_that_has_had_more_of_their_words_goes_on(monkeypatch):
    speakers = Speakers()
    told(speakers, story(1, 2))
    monkeypatch.setattr(TRAILS[2], "last", 10)
    told(speakers, story(1, 2), now=10)
    assert told(speakers, story(1, 1), now=11) == {1: 2}


def test_two_ids_that_prove_to_be_one_person_are_merged_once_that_is_sure():
    speakers = Speakers()
    told(speakers, story(1, 2))
    assert told(speakers, story(1, 1), story(1, 2, score=-1), now=500) == {1: 1}
    assert (speakers.ids, speakers.merged) == ((1, 2), {})
    told(speakers, story(1, 1), now=501 + MERGE_FRAMES)
    assert (speakers.ids, speakers.merged) == ((1,), {2: 1})


def test_an_id_whose_source_was_doubted_is_not_given_to_someone_elsewhere():
    speakers = Speakers()
    told(speakers, story(1, 2))
    assert told(speakers, story(1, 0, 3)) == {1: 1, 3: 3}


def test_a_merge_is_told_before_the_stream_ends():
    activity = Activity(16_000)
    activity.follow([1, 2], [1, 1], 0)
    assert activity.follow([1], [1], 99, {2: 1}) == [
        Event("speaker_merged", 99, 2, into=1),
        Event("speaker_left", 99, 2),
    ]
