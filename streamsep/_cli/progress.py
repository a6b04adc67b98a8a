"""Progress on standard error: a bar on a terminal, and a rare line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

_LOG_EVERY_S = 30  # so that a short run logs nothing, and a long one shows that it is alive
_REDRAWS_PER_S = 4


@contextmanager
def show_progress(title: str) -> Iterator[Callable[[float], None]]:
    """Give a function that takes the share done, from 0 to 1."""
    if not sys.stderr.isatty():
        yield _logger(title)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=_REDRAWS_PER_S) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.update(task, completed=share)


def _logger(title: str) -> Callable[[float], None]:
    logged_at = time.monotonic()

    def log(share: float) -> None:
        nonlocal logged_at
        if time.monotonic() - logged_at >= _LOG_EVERY_S:
            logged_at = time.monotonic()
            click.echo(f"{title}: {share:.0%}", err=True)

    return log
