"""``streamsep keys``."""

from pathlib import Path

import click

from streamsep._cli.text import printable
from streamsep._errors import StreamsepError


@click.command()
@click.argument("names", nargs=-1, required=True, metavar="NAME...")
def keys(names: tuple[str, ...]) -> None:
    """Make a key pair for encrypted streams: NAME.key is public, and NAME.key_secret is for your eyes only.

    Make one pair for the service and one for each subscriber, and exchange only the public halves. NAME may
    include a folder. Existing files are never overwritten.

    \b
    Example:
      streamsep keys room laptop
      streamsep serve --device ReSpeaker --bind tcp://0.0.0.0:5555 --key room.key_secret --allow laptop.key
      streamsep listen tcp://room.local:5555 --server-key room.key --key laptop.key_secret --play
    """
    from streamsep._wire.keys import create_keys

    for name in names:
        if not Path(name).name or name.endswith(("/", "\\")) or Path(name).is_dir():
            raise StreamsepError(f"{name!r} is a folder; add a name for the keys, as in {Path(name, 'room')}")
    for name in names:
        public, secret = create_keys(Path(name))
        click.echo(f"{printable(public)}  public: give it to the other side")
        click.echo(f"{printable(secret)}  private: keep it on this machine")
