"""``streamsep monitor``."""

import threading
from importlib.util import find_spec
from pathlib import Path

import click

from streamsep._cli.network import connect_options
from streamsep._cli.signals import until_stopped
from streamsep._errors import StreamsepError

DEFAULT_PORT = 8555


@click.command()
@connect_options
@click.option("--room", metavar="NAME", help="Show only this room of a hub.  [default: offer all]")
@click.option(
    "--port",
    type=click.IntRange(0, 65_535),
    default=DEFAULT_PORT,
    show_default=True,
    metavar="PORT",
    help="The page's port on 127.0.0.1; 0 picks a free one.",
)
@click.option("--open", "opens", is_flag=True, help="Open the page in your browser.")
def monitor(endpoint: str, server_key: Path | None, key: Path | None, room: str | None, port: int, opens: bool) -> None:
    """Show a running service in the browser, and hear any one speaker.

    ENDPOINT is that of a service or a hub, tcp://127.0.0.1:5555 by default. It need not be running yet. The page is
    served to this machine only; to watch a room from elsewhere, run the monitor where your browser is.

    \b
    Examples:
      streamsep monitor --open
      streamsep monitor tcp://room.local:5555 --server-key room.key --key laptop.key_secret
    """
    check_installed()
    from streamsep._monitor.server import Monitor

    with until_stopped(), Monitor(endpoint, room, port, server_key=server_key, key=key) as server:
        click.echo(f"Showing {endpoint} at {server.url} until Ctrl-C", err=True)
        if opens:
            open_in_browser(server.url)
        while not server.wait(0.2):  # on Windows, Ctrl-C does not interrupt a wait
            pass


def check_installed() -> None:
    if find_spec("aiohttp") is None:
        raise StreamsepError("the monitor needs aiohttp; run `pip install aiohttp`, or install the 'monitor' extra")


def open_in_browser(url: str) -> None:
    """On a thread, because some browsers return only when they are closed."""
    import webbrowser

    threading.Thread(target=webbrowser.open, args=(url,), name="browser", daemon=True).start()
