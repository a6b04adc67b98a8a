"""The output folder: inputs are never overwritten, and two runs are never mixed."""

import errno
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from streamsep._errors import StreamsepError

# In any case, because Windows and macOS take Rest.WAV and rest.wav for one file.
_RESULT = re.compile(
    r"(speaker-[0-9]+|rest|active)\.(wav|flac)|(final-)?(speakers\.rttm|report\.json)|plot\.png", re.IGNORECASE
)
_WINDOWS_IN_USE = 32  # ERROR_SHARING_VIOLATION


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write ``path`` into a message."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = "the disk is full; free some space, or choose another folder with -o"
        elif getattr(error, "winerror", None) == _WINDOWS_IN_USE:
            cause = f"another program has {error.filename or 'it'} open; close it, or choose another folder with -o"
        else:
            cause = f"{error.strerror or error}; choose another folder with -o"
        raise StreamsepError(f"cannot write {path}: {cause}") from None


def claim_folder(folder: Path, *, overwrite: bool, also: Sequence[str] = ()) -> None:
    """Make ``folder`` ready for files that are written in place, as by a live recorder.

    An earlier run's results, and the files named in ``also``, are removed with ``overwrite`` and refused without.
    """
    with writing(folder):
        earlier = _replaceable(folder, overwrite, (), also)
        tempfile.TemporaryFile(dir=folder).close()  # fail now, not when the first person speaks
        for path in earlier:
            path.unlink()


@contextmanager
def staged_folder(
    folder: Path, *, overwrite: bool, inputs: Sequence[Path] = (), also: Sequence[str] = (), least_bytes: int = 0
) -> Iterator[Path]:
    """Give a scratch folder whose files move into ``folder`` if the block ends well.

    So a run that fails leaves ``folder`` as it was, an earlier run included.
    """
    with writing(folder):
        is_new = not folder.exists()
        _replaceable(folder, overwrite, inputs, also)
        stage = Path(tempfile.mkdtemp(prefix="unfinished-", dir=folder))
    try:
        _check_space(folder, least_bytes)
        yield stage
    except BaseException:
        shutil.rmtree(stage, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise
    with writing(folder):
        earlier = _results_in(folder, also)
        if earlier and not overwrite:
            raise StreamsepError(f"another run wrote to {folder} meanwhile; the results of this one are in {stage}")
        try:
            _move_in(stage, folder, earlier)
        except OSError as error:  # as on Windows, while another program has an earlier result open
            raise StreamsepError(
                f"cannot replace the results in {folder} ({error.strerror}), so the new ones are in {stage}; "
                "close any program that has an old one open, and move them"
            ) from None


def _move_in(stage: Path, folder: Path, earlier: Sequence[Path]) -> None:
    """The report goes first and comes last, so a folder that has one is whole."""
    for path in sorted(earlier, key=lambda path: path.name != "report.json"):
        path.unlink()
    for path in sorted(stage.iterdir(), key=lambda path: path.name == "report.json"):
        path.replace(folder / path.name)
    stage.rmdir()


def _results_in(folder: Path, also: Sequence[str]) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _RESULT.fullmatch(path.name) or path.name.lower() in also)


def _replaceable(folder: Path, overwrite: bool, inputs: Sequence[Path], also: Sequence[str]) -> list[Path]:
    """Create ``folder`` if need be, and list the earlier results in it, all of which may be removed."""
    if folder.exists() and not folder.is_dir():
        raise StreamsepError(f"{folder} is a file; give -o a folder")
    folder.mkdir(parents=True, exist_ok=True)
    earlier = _results_in(folder, also)
    for path in earlier:
        if path.is_dir():
            raise StreamsepError(f"the folder {path} is in the way of a result; choose another folder with -o")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise StreamsepError(f"the input {path} would be overwritten; choose another folder with -o")
    if earlier and not overwrite:
        raise StreamsepError(
            f"{folder} already holds results ({earlier[0].name}); choose another folder with -o, or add --overwrite"
        )
    return earlier


def _check_space(folder: Path, least_bytes: int) -> None:
    with writing(folder):
        usage = shutil.disk_usage(folder)
    if usage.total and usage.free < least_bytes:  # some network file systems report no size at all
        raise StreamsepError(
            f"the disk is too full: {folder} has {usage.free / 1e6:.1f} MB free and the results need at least "
            f"{least_bytes / 1e6:.1f} MB; free some space, or choose another folder with -o"
        )
