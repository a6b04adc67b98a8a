"""Whose each trail is. This is the one place where the kinds of evidence are weighed.

A story gives every trail to a person, or to nobody. Its score is a sum, over trails, of log odds:

    speech or not  +  the voice  +  the way from the person's last place  -  being in two places at once

The best few stories are kept, so that later sound can overturn an early guess.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from operator import itemgetter
from typing import NamedTuple

from streamsep._people import movement
from streamsep._people.story import NOBODY, Heard, Person, Rules, Story
from streamsep._people.voice import Comparer, Voice
from streamsep._sources.follower import FRAMES_PER_S
from streamsep._sources.trail import KNOWN_WEIGHT, Trail


class Beam(NamedTuple):
    """Which stories are kept."""

    n_stories: int
    n_alike: int  # with the same people: a doubt about who exists must outlast smaller ones
    worst_odds: float  # against the best


LASTING = Beam(14, 4, -12.0)
PASSING = Beam(6, 3, -7.0)  # for open trails, which are weighed again and again, and once more when they have ended
CHANGE_ODDS = -12.0  # that a source turns from speech to noise, or back
TALKING_ON = 0.3  # of those odds, against a noise from the place of someone who has only just been heard
MOST_SPEECH = 1.2  # log odds for each clear frame: a faint trail may only be a leak of someone else's speech
FAINT_WEIGHT = 1.0  # clear frames: a trail with fewer is too often cross-talk to bring or move anyone
TELLING_WEIGHT = 3.0  # and only one with so many has a full say on which story is right
NOISINESS = (0.03, 0.35)  # the chance that a trail is a noise: in a room that has had none, and in a noisy one
NOISE_MEMORY = 150.0  # clear frames
NOISE_AGAIN_ODDS = 1.3  # log odds, where a noise was: about those of a person who stays in their place
ALREADY_ODDS, FIRST_FRAMES = 2.5, 6  # that a sound is a noise, if it was already going on when the audio began
NEWCOMER_CHANCES = (0.3, 0.01)  # that a trail is a new person's: just after the last one came, and long after
NEWCOMER_S = 12.0  # from the first chance to the second
QUIET, LISTENING_S = 0.2, 25.0  # someone silent for so long is so much less likely to talk next than the others
SAME_SPOT_ODDS = -3.0  # that a stranger in someone's seat would also fit their echoes, which takes the same posture
PACING_DOUBT = 0.5  # of what a voice says against someone who paces, and so is heard from other sides and distances
SHARING_ODDS = -4.0  # that more people talk than the user said, so that one must share the stream of the nearest


class _Option(NamedTuple):
    odds: float
    person: Person | None
    has_turned: bool = False


def continue_stories(stories: list[Story], heard: Heard, rules: Rules, beam: Beam = LASTING) -> list[Story]:
    """The best ways to go on with one more trail, best first."""
    weigher = _Weigher(heard, rules, stories[0])
    options, say = [], min(heard.trail.weight / TELLING_WEIGHT, 1)
    for story in stories:
        if story.score >= beam.worst_odds:
            own = list(weigher.options(story))
            score = story.score - (1 - say) * max(each.odds for each in own)
            options += [(score + each.odds, story, each) for each in own]
    options.sort(key=itemgetter(0), reverse=True)
    roughly = cache(lambda person: movement.roughly(person.bearing, rules.span))
    kept: dict[tuple[object, ...], Story] = {}
    n_alike: Counter[tuple[int, ...]] = Counter()
    for score, story, option in options:
        if len(kept) == beam.n_stories or score < options[0][0] + beam.worst_odds:
            break
        cast = tuple(dict.fromkeys(each.name for each in (*story.people, option.person) if each))
        if n_alike[cast] == beam.n_alike:
            continue
        told = weigher.tell(story, option, score - options[0][0])
        # Of stories that leave everyone in the same place, only the best can ever win.
        state = tuple((each.name, each.trail, roughly(each)) for each in told.people)
        if state not in kept:
            kept[state] = told
            n_alike[cast] += 1
    return list(kept.values())


class _Weigher:
    """Weighs one trail. Most stories share most of their people, so each is weighed once."""

    def __init__(self, heard: Heard, rules: Rules, best: Story) -> None:
        self._trail, self._rules = heard.trail, rules
        self._speech = min(heard.speech, MOST_SPEECH * heard.trail.weight)
        self._change = CHANGE_ODDS * movement.stillness(heard.trail) * min(heard.trail.history / KNOWN_WEIGHT, 1)
        own = _UNHEARD if heard.trail.is_blend else heard.voice
        self._voice_odds = cache(Comparer(own, best.voices, [each.voice for each in best.people]).log_odds)
        self._ways: dict[tuple[object, ...], tuple[movement.Way, float]] = {}
        self._ambiguity = movement.ambiguity_on_line(heard.trail, rules.span) if rules.is_line else 1.0
        self._plus_heard = cache(lambda voice: voice.plus(own))
        self._voices, self._arrival = best.voices, movement.arrival(heard.trail, rules.span)

    def options(self, story: Story) -> Iterator[_Option]:
        trail = self._trail
        holder = next((each for each in story.people if movement.is_at(each, trail)), None)
        last_here = story.by_trail.get(trail.parent)
        was_noise = last_here == NOBODY and not holder
        is_noise = math.log(min(NOISINESS[0] + 2 * story.noisiness, NOISINESS[1]))
        is_noise += ALREADY_ODDS * (trail.first < FIRST_FRAMES)
        if holder:  # if they have hardly been heard, they are likely to have been this noise all along
            doubt = max(math.exp(-holder.weight / KNOWN_WEIGHT), TALKING_ON * movement.is_watched(holder, trail))
            yield _Option(is_noise + self._change * doubt + self._arrival.odds, None)
        else:
            anywhere = is_noise + math.log(self._ambiguity)
            yield _Option((NOISE_AGAIN_ODDS if was_noise else anywhere) + self._arrival.odds, None)

        taking_over = movement.leaving_odds(holder, trail, self._ambiguity) if holder else self._change * was_noise
        is_speaking = -math.log(sum(_talkativeness(each, trail) for each in story.people) + 1)
        is_full = len(story.people) == self._rules.most_people
        must_share = is_full and self._rules.is_count_given
        for person in story.people:
            (way, _), clash_odds = self._way(person)
            voice_odds = min(self._voice_odds(person.voice), max(person.speech, 0))  # a noise sounds like itself too
            voice_odds = max(voice_odds, voice_odds * (1 - PACING_DOUBT * person.restlessness))
            odds = self._speech + is_speaking + voice_odds + clash_odds
            if person.name == last_here and person is not holder:
                way = max(way, movement.return_odds(person, trail, self._rules.span, self._ambiguity))
            odds_here = odds + way + (0 if person is holder else taking_over)
            sharing = self._speech + (0 if person.name == last_here else SHARING_ODDS + way / 10)
            yield _Option(max(odds_here, sharing) if must_share else odds_here, person)
            if len(story.people) > 1:
                turning = movement.turn_odds(person, trail, self._rules.span, has_turned=story.has_turned)
                yield _Option(odds + turning + self._change * was_noise, person, has_turned=True)

        if not is_full and trail.weight >= FAINT_WEIGHT:
            soon, late = NEWCOMER_CHANCES
            since_s = max(trail.first - story.newcomer_at, 0) / FRAMES_PER_S
            is_expected = self._rules.is_count_given or not story.people
            chance = soon if is_expected else late + (soon - late) * math.exp(-since_s / NEWCOMER_S)
            crowding = movement.crowding_odds(set(story.people) - {holder}, trail, self._rules.span, self._ambiguity)
            crowding += SAME_SPOT_ODDS * movement.stillness(trail) * bool(holder)
            newcomer = Person(trail.number, trail, None, _UNHEARD)
            yield _Option(self._speech + math.log(chance) + taking_over + self._arrival.odds + crowding, newcomer)

    def tell(self, story: Story, option: _Option, score: float) -> Story:
        """The story with this trail in it."""
        trail, person = self._trail, option.person
        names = (*story.names, (trail.number, person.name if person else NOBODY))
        noisiness = story.noisiness + ((person is None) - story.noisiness) * min(trail.weight / NOISE_MEMORY, 1)
        if person is None:
            return replace(story, score=score, names=names, voices=self._voices, noisiness=noisiness)
        voice = self._plus_heard(person.voice)
        is_stale = trail.last < person.trail.last or (trail.weight < FAINT_WEIGHT and person.bearing is not None)
        if is_stale and not movement.is_at(person, trail):
            speaker = replace(person, voice=voice)  # it does not say where they are now
        else:
            restlessness = person.restlessness if option.has_turned else self._way(person)[0].restlessness
            weight, speech = person.weight + trail.weight, person.speech + self._speech
            speaker = Person(person.name, trail, trail.end, voice, restlessness, weight, speech)
        is_new = person.name == trail.number
        people = [speaker if each is person else self._bystander(each, option) for each in story.people]
        newcomer_at = trail.first if is_new else story.newcomer_at
        voices, has_turned = self._plus_heard(self._voices), story.has_turned or option.has_turned
        return Story(score, (*people, *[speaker] * is_new), names, voices, newcomer_at, has_turned, noisiness)

    def _way(self, person: Person) -> tuple[movement.Way, float]:
        """Also the odds of their being in two places at once."""
        key = person.trail, id(person.bearing), round(person.restlessness, 2)
        if key not in self._ways:
            facts = person, self._trail, self._rules.span
            self._ways[key] = movement.way(*facts, self._ambiguity), movement.clash_odds(*facts)
        return self._ways[key]

    def _bystander(self, other: Person, option: _Option) -> Person:
        if other.bearing is None:
            return other
        if option.has_turned and option.person and option.person.bearing is not None:
            return replace(other, bearing=movement.turned(other.bearing, option.person.bearing, self._trail.end))
        return replace(other, bearing=None) if other.trail.place == self._trail.place else other


def _talkativeness(person: Person, trail: Trail) -> float:
    """From 1 for someone who has just talked. A story that has a quiet listener is hardly the worse for it."""
    return QUIET + (1 - QUIET) * math.exp(-((movement.silence_s(person, trail) / LISTENING_S) ** 2))


_UNHEARD = Voice.unheard()
