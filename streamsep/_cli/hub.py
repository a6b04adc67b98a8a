"""``streamsep hub``."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsep._cli.network import KEY_PATH, bind_options
from streamsep._cli.signals import until_stopped
from streamsep._cli.text import log
from streamsep._errors import StreamsepError

if TYPE_CHECKING:
    from streamsep._wire.link import Target
    from streamsep._wire.outlet import Binding


@click.command()
@click.argument("endpoints", nargs=-1, required=True, metavar="ENDPOINT...", envvar="STREAMSEP_HUB_ENDPOINTS")
@bind_options
@click.option(
    "--server-key",
    "server_keys",
    type=KEY_PATH,
    multiple=True,
    metavar="FILE",
    help="The public key of encrypted rooms: once for all, or once for each ENDPOINT, in order.",
)
@click.option("--client-key", type=KEY_PATH, metavar="FILE", help="The private key shown to rooms.  [default: --key]")
def hub(endpoints: tuple[str, ...], binding: "Binding", server_keys: tuple[Path, ...], client_key: Path | None) -> None:
    """Join the streams of many rooms into one endpoint.

    Each ENDPOINT is a running or future `streamsep serve` with a --room name of its own. Rooms may come and go.

    \b
    Example:
      streamsep serve --device UMA-8 --room kitchen --bind tcp://127.0.0.1:5601
      streamsep serve --device ReSpeaker --room office --bind tcp://127.0.0.1:5602
      streamsep hub tcp://127.0.0.1:5601 tcp://127.0.0.1:5602
      streamsep listen --room office --play
    """
    from streamsep._wire.hub import Hub

    rooms = _targets(endpoints, server_keys, client_key, binding)
    with until_stopped(), Hub(rooms, binding) as joined:
        log(f"publishing on {joined.endpoint}; waiting for {len(rooms)} {'room' if len(rooms) == 1 else 'rooms'}")
        for endpoint, state in joined.watch():
            log(f"{endpoint} {state.value}")


def _targets(
    endpoints: tuple[str, ...], server_keys: tuple[Path, ...], client_key: Path | None, binding: "Binding"
) -> list["Target"]:
    from streamsep._wire.keys import read_pair, read_public
    from streamsep._wire.link import Target

    plain = [Target.load(endpoint) for endpoint in endpoints]
    if not server_keys:
        if client_key:
            raise StreamsepError("--client-key is for encrypted rooms; add --server-key with their public key")
        return plain
    if len(server_keys) not in (1, len(endpoints)):
        raise StreamsepError(
            f"there are {len(server_keys)} server keys for {len(endpoints)} rooms; give one for all, or one for each"
        )
    pair = read_pair(client_key) if client_key else binding.key
    if pair is None:
        raise StreamsepError("encrypted rooms ask for the hub's own key; add --client-key with a private key")
    paths = server_keys * (len(endpoints) // len(server_keys))
    return [Target(room.endpoint, read_public(path), pair) for room, path in zip(plain, paths, strict=True)]
