"""``streamsep status``."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsep._cli.network import connect_options
from streamsep._cli.text import printable
from streamsep._wire.names import check_room

if TYPE_CHECKING:
    from streamsep._wire.survey import Health

UNWELL = 1


@click.command()
@connect_options
@click.option("--room", metavar="NAME", help="Judge only this room, which must be there.  [default: all that answer]")
@click.option(
    "--timeout-s",
    type=click.IntRange(1, 3600),
    default=3,
    show_default=True,
    metavar="S",
    help="A room that has not answered in this time is absent.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with each room's whole status.")
def status(
    endpoint: str, server_key: Path | None, key: Path | None, room: str | None, timeout_s: int, as_json: bool
) -> int:
    """Say whether a running service is well.

    ENDPOINT is that of a service, a sender or a hub, tcp://127.0.0.1:5555 by default. The exit status is 0 if every
    room is well. It is 1 if one is absent, has no input, has had only digital silence for 10 s, has fewer than two
    working microphones, or keeps losing audio or restarting its analysis.

    \b
    Examples:
      streamsep status
      streamsep status tcp://127.0.0.1:5601 --room kitchen --json
    """
    from streamsep._wire.subscriber import Subscriber
    from streamsep._wire.survey import survey

    if room is not None:
        check_room(room)
    with Subscriber(endpoint, speakers=[], server_key=server_key, key=key) as subscriber:
        rooms = survey(subscriber, endpoint, room, timeout_s)
    is_well = all(each.is_well for each in rooms)
    if as_json:
        click.echo(json.dumps({"endpoint": endpoint, "well": is_well, "rooms": [_fields(each) for each in rooms]}))
    else:
        click.echo("\n".join(printable(line) for each in rooms for line in _lines(each)))
    return 0 if is_well else UNWELL


def _fields(health: "Health") -> dict[str, object]:
    warnings = [{"code": each.code, "detail": each.detail, "grave": each.is_grave} for each in health.findings]
    return {"room": health.room, "well": health.is_well, "warnings": warnings, "status": health.status}


def _lines(health: "Health") -> Iterator[str]:
    from streamsep._cli.phrases import faults, figures, people

    if health.status is None:
        yield f"{f'room {health.room}' if health.room else 'the service'} is absent: {health.findings[0].detail}"
        return
    yield f"room {health.room} is {'well' if health.is_well else 'unwell'}"
    for each in health.findings:
        yield f"  {'cause' if each.is_grave else 'warning'}: {each.detail} [{each.code}]"
    yield from (f"  {fault}" for fault in faults(health.status))
    yield f"  {', '.join([*people(health.status), *figures(health.status)])}"
