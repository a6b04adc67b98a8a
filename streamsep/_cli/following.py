"""Following one room and showing what happens in it, for ``listen`` and ``wyoming``."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

from streamsep._errors import StreamsepError
from streamsep._wire.names import check_room

if TYPE_CHECKING:
    from streamsep._cli.display import Display
    from streamsep._wire.format import Message
    from streamsep._wire.subscriber import Subscriber

SILENT_AFTER_S = 3.0  # a living service sends its status every second
MAX_ROOMS_NAMED = 20  # of a hub's other rooms; more would bury the log
_WAKE_S = 0.25  # how often the caller gets a turn while nothing comes

hub_room_option = click.option(
    "--room",
    metavar="NAME",
    callback=lambda _context, _option, room: room and check_room(room),
    help="Which room of a hub.  [default: the first that is heard]",
)


def _check_who(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    if values:
        from streamsep._wire.roster import parse_who

        try:
            for value in values:
                parse_who(value)
        except StreamsepError as error:
            raise click.BadParameter(str(error)) from None
    return values


def floor_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --prefer and --ignore, which reach the command as ``Subscriber`` takes them."""
    for flag, text in (
        ("--ignore", "Never give the floor to this id, name or direction, such as 2, Ada, 90deg or 60..120deg."),
        ("--prefer", "This direction, name or id takes the floor from anyone else."),
    ):
        add = click.option(flag, multiple=True, metavar="WHO", callback=_check_who, help=f"{text} Repeatable.")
        command = add(command)
    return command


def follow_room(
    subscriber: "Subscriber", room: str | None, display: "Display", chosen: Iterable[object] = ()
) -> Iterator["Message | None"]:
    """The messages of one room, each shown as it is given, and ``None`` now and then while none come.

    Args:
        chosen: The ids, names and directions that the user gave, who is told of those that match nobody.
    """
    others: set[str] = set()
    doubts = _Doubts(chosen, display)
    silent_s = 0.0
    while True:
        message = subscriber.receive(_WAKE_S)
        if message is None:
            if silent_s < SILENT_AFTER_S <= silent_s + _WAKE_S:
                display.show_status({})
                display.say(f"nothing is coming from {f'room {room}' if room else 'the service'}; waiting")
            silent_s += _WAKE_S
            yield None
            continue
        silent_s = SILENT_AFTER_S if message.type == "disconnected" else 0.0
        room = room or message.room or None
        if message.room in (room, ""):
            _show(message, display)
            if message.kind == "status":
                doubts.check(message)
            yield message
        elif message.room not in others and len(others) < MAX_ROOMS_NAMED:
            others.add(message.room)
            display.say(f"following room {room}; to hear room {message.room} instead, add --room {message.room}")


def _show(message: "Message", display: "Display") -> None:
    if message.kind == "audio":
        if message.speaker is not None:
            display.show_audio(message.speaker, message.audio, message.header["active"])
        if message.lost_samples and (message.speaker is None or "stream" in message.header):
            display.say(f"{message.lost_samples / message.header['rate']:.3f} s of audio did not arrive")
    elif message.kind == "status":
        display.show_status(message.header)
    elif message.kind == "event":
        display.show_event(message.header)
    elif message.type != "floor_changed" or display.is_live:  # it is too frequent for a log file
        if message.type == "disconnected":
            display.show_status({})
        display.say(message.header["detail"])


class _Doubts:
    """Says once of each choice that it has no effect, since a mistyped one would otherwise just give silence."""

    def __init__(self, chosen: Iterable[object], display: "Display") -> None:
        from streamsep._wire.roster import Sector, parse_who

        whos = [parse_who(each) for each in chosen]
        self._display = display
        self._people = [who for who in whos if not isinstance(who, Sector)]
        self._needs_directions = len(self._people) < len(whos)

    def check(self, status: "Message") -> None:
        from streamsep._wire.roster import Roster

        roster, ids = Roster(), [each["id"] for each in status.header["speakers"]]
        roster.note(status)
        for who in self._people:
            if not any(roster.is_among(each, [who]) for each in ids):
                self._display.say(
                    f"speaker {who} is not in the room yet"
                    if isinstance(who, int)
                    else f"nobody is named {who} yet; names come from `serve --voices`, after a few seconds of speech"
                )
        self._people = []
        if self._needs_directions and ids and all(roster.azimuth_of(each) is None for each in ids):
            self._needs_directions = False
            self._display.say("the service gives no directions, so none is preferred or ignored; give it --array")
