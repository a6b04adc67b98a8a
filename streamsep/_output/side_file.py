"""Notes that are kept up to date beside a recording, and must never end it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


class SideFile:
    """Replaced whole, so a kill never leaves half of it. Windows refuses that while another program has it open."""

    def __init__(self, path: Path, say: Callable[[str], None]) -> None:
        self._path, self._say = path, say
        self._is_behind = False

    def write(self, text: str, *, is_final: bool = False) -> None:
        """A failure is told once, and left for the next call to mend. The final text gets another name instead."""
        cause = _replace(self._path, text)
        if cause and is_final:
            other = self._path.with_name(f"final-{self._path.name}")
            outcome = "it is out of date" if _replace(other, text) else f"its last state is in {other.name}"
            self._say(f"cannot update {self._path} ({cause}); {outcome}")
        elif cause and not self._is_behind:
            self._say(f"cannot update {self._path} ({cause}); close any program that has it open. Recording goes on")
        self._is_behind = bool(cause)


def _replace(path: Path, text: str) -> str:
    """Gives the cause if it fails."""
    draft = path.with_name(f".{path.name}.unfinished")
    try:
        draft.write_text(text, encoding="utf-8", newline="\n")
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        return error.strerror or str(error)
    return ""
