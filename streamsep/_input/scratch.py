"""Temporary copies of audio, which can be large."""

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamsep._errors import StreamsepError


@contextmanager
def naming_a_full_folder(path: Path) -> Iterator[None]:
    """Around the writing of a temporary copy of ``path``. The system's own words would seem to blame that file."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise StreamsepError(
            f"the temporary folder {tempfile.gettempdir()} has no room for a copy of {path}; "
            "free some, or set TMPDIR to a folder on a larger disk"
        ) from None
