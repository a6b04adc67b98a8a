"""Other people's text on a terminal."""

import time
from typing import TextIO

import click


def printable(text: object) -> str:
    """Without the control characters that would move the cursor or forge a log line."""
    return "".join(character if character.isprintable() else "?" for character in str(text))


def log(line: str, file: TextIO | None = None) -> None:
    """With the time, on standard error unless a file is given."""
    click.echo(f"{time.strftime('%H:%M:%S')} {printable(line)}", file, err=True)
