"""The options that say where streams go and who may hear them, shared by every command that has a socket."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from streamsep._errors import StreamsepError
from streamsep._wire.names import DEFAULT_ENDPOINT, DEFAULT_ROOM, check_room

Command = Callable[..., Any]
KEY_PATH = click.Path(path_type=Path)  # the reader of keys says what is wrong with one

room_option = click.option(
    "--room",
    default=DEFAULT_ROOM,
    show_default=True,
    metavar="NAME",
    callback=lambda _context, _option, room: check_room(room),
    help="The room's name in every topic.",
)


def bind_options(command: Command) -> Command:
    """Adds --bind, --key, --allow and --insecure, which reach the command as one checked ``binding: Binding``."""

    @click.option(
        "--bind",
        default=DEFAULT_ENDPOINT,
        show_default=True,
        metavar="ENDPOINT",
        help="Where subscribers connect: tcp://ADDRESS:PORT or ipc://PATH.",
    )
    @click.option("--key", type=KEY_PATH, metavar="FILE", help="Encrypt with this private key, from `streamsep keys`.")
    @click.option(
        "--allow",
        type=KEY_PATH,
        multiple=True,
        metavar="PATH",
        help="With --key: a subscriber's public key, or a folder of them. Repeatable.",
    )
    @click.option("--insecure", is_flag=True, help="Let other machines listen without encryption or keys.")
    @functools.wraps(command)
    def with_binding(
        *args: Any, bind: str, key: Path | None, allow: tuple[Path, ...], insecure: bool, **rest: Any
    ) -> Any:
        from streamsep._wire.keys import read_allowed, read_pair
        from streamsep._wire.outlet import Binding

        if key and not allow and (rest.get("server_key") or rest.get("server_keys")):
            raise StreamsepError(
                "here --key encrypts for subscribers, and needs --allow; to only show a key upstream, use --client-key"
            )
        binding = Binding(bind, read_pair(key) if key else None, read_allowed(allow), insecure)
        return command(*args, binding=binding, **rest)

    return with_binding


def connect_options(command: Command) -> Command:
    """Adds [ENDPOINT], --server-key and --key, which reach the command under the names that ``Subscriber`` takes."""
    for add in (
        click.option("--key", type=KEY_PATH, metavar="FILE", help="Your private key, for an encrypted service."),
        click.option("--server-key", type=KEY_PATH, metavar="FILE", help="The public key of an encrypted service."),
        click.argument("endpoint", default=DEFAULT_ENDPOINT, envvar="STREAMSEP_ENDPOINT"),
    ):
        command = add(command)
    return command
