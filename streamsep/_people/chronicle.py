"""The stories of the trails that have ended. The last few are told again when the follower revises one of them."""

from collections import deque
from collections.abc import Callable, Collection

from streamsep._people.identity import LASTING, continue_stories
from streamsep._people.story import NOBODY, Heard, Rules, Story

N_UNDECIDED = 60  # trails: two or three minutes of talk, after which the best story's word is final
N_REVISABLE = 20  # trails: about those of the window, when several talk at once


class Chronicle:
    """Keeps the best stories, and the names that are final.

    Attributes:
        stories: Best first.
    """

    def __init__(self) -> None:
        self.stories = [Story()]
        self._final: dict[int, int] = {}
        self._told: deque[tuple[list[Story], Heard]] = deque(maxlen=N_REVISABLE)  # each with the stories before it

    def final_name(self, trail: int) -> int:
        return self._final.get(trail, NOBODY)

    def add(self, heard: Heard, rules: Rules) -> None:
        self._told.append((self.stories, heard))
        heard.trail.is_revised = False
        stories = continue_stories(self.stories, heard, rules, LASTING)
        if len(stories[0].names) > N_UNDECIDED:
            trail, name = oldest = stories[0].names[0]
            self._final[trail] = name
            stories = [story.shortened() for story in stories if story.names[0] == oldest]
        self.stories = stories

    @property
    def is_outdated(self) -> bool:
        return any(heard.trail.is_revised for _, heard in self._told)

    def retell(self, rules: Rules) -> None:
        """From the first trail that has been revised, if any."""
        again = []
        while self.is_outdated:
            self.stories, heard = self._told.pop()
            again.append(heard)
        for heard in reversed(again):
            self.add(heard, rules)

    def change(self, stories: list[Story]) -> None:
        """Go on from these, and never look back before them."""
        self.stories = stories
        self._told.clear()

    def forget_names(self, n_kept: int, kept: Callable[[], Collection[int]]) -> None:
        """Keep the final names only of some trails, once there are many more than about ``n_kept``."""
        if len(self._final) > n_kept + 2 * N_UNDECIDED:
            self._final = {trail: self._final[trail] for trail in kept() if trail in self._final}
