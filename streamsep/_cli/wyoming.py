"""``streamsep wyoming``."""

from pathlib import Path

import click

from streamsep._cli.following import floor_options, follow_room, hub_room_option
from streamsep._cli.network import connect_options
from streamsep._cli.signals import until_stopped
from streamsep._errors import StreamsepError
from streamsep._wire.names import Endpoint

DEFAULT_URI = "tcp://127.0.0.1:10600"  # the port that Wyoming's own microphone uses


@click.command()
@connect_options
@hub_room_option
@click.option("--uri", default=DEFAULT_URI, show_default=True, metavar="URI", help="Where satellites connect.")
@click.option("--insecure", is_flag=True, help="Let other machines listen. Wyoming has no encryption or keys.")
@floor_options
def wyoming(
    endpoint: str,
    server_key: Path | None,
    key: Path | None,
    room: str | None,
    uri: str,
    insecure: bool,
    prefer: tuple[str, ...],
    ignore: tuple[str, ...],
) -> None:
    """Offer whoever has the floor as a Wyoming microphone, for Home Assistant's voice satellites.

    ENDPOINT is that of a service or a hub, tcp://127.0.0.1:5555 by default. It need not be running yet, and may
    restart. For wake words beside a television, give that service --lookahead-ms 1000.

    \b
    Examples:
      streamsep wyoming
      streamsep wyoming --ignore 90deg --uri tcp://0.0.0.0:10600 --insecure
    """
    address = _address_of(uri, insecure)
    try:
        from wyoming.info import MicProgram  # noqa: F401  # installing wyoming-satellite brings a release without it
    except ImportError:
        raise StreamsepError(
            'this needs the wyoming package, 1.5 or later; install streamsep with its extra: pip install ".[wyoming]"'
        ) from None
    from streamsep._cli.display import Display
    from streamsep._listen.listener import Listener
    from streamsep._listen.microphone import RATE, Microphone
    from streamsep._listen.pipe import Pipe
    from streamsep._wire.active import ACTIVE
    from streamsep._wire.subscriber import Subscriber

    display = Display(f"listening to {endpoint}")
    with (
        until_stopped(),
        Subscriber(
            endpoint,
            room=room,
            speakers=[ACTIVE],
            prefer=prefer,
            ignore=ignore,
            rate=RATE,
            server_key=server_key,
            key=key,
        ) as subscriber,
        Microphone(address, display.say) as microphone,
        display,
    ):
        display.say(f"offering a Wyoming microphone at {microphone.uri}")
        listener = Listener({ACTIVE}, None, None, Pipe(microphone, "s16le"))
        for message in filter(None, follow_room(subscriber, room, display, prefer + ignore)):
            listener.add(message)


def _address_of(uri: str, insecure: bool) -> Endpoint:
    try:
        address = Endpoint.parse(uri)
    except StreamsepError:
        address = Endpoint()
    if not address.host:
        raise StreamsepError(f"{uri!r} is not an address for --uri; write tcp://HOST:PORT, as in {DEFAULT_URI}")
    if not (address.is_local or insecure):
        raise StreamsepError(
            f"anyone who can reach {uri} could listen to the room, as Wyoming has no keys; "
            "run this beside the satellite, or accept that with --insecure"
        )
    return address
