"""The options of every command that names people."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from streamsep._cli.progress import show_progress
from streamsep._errors import StreamsepError
from streamsep._extras import need_extra

if TYPE_CHECKING:
    from streamsep._voices.namer import Known

_Value = TypeVar("_Value")

voice_model_option = click.option(
    "--voice-model",
    metavar="FILE",
    type=click.Path(path_type=Path, readable=False),
    help="An ONNX speaker embedding. By default CAM++, which is fetched once (28 MB).",
)


def voices_options(command: Callable[..., _Value]) -> Callable[..., _Value]:
    """Add ``--voices`` and ``--voice-model`` to a command, which gets one argument, ``known: Known | None``.

    The model and the voices are loaded before the command starts, so a mistake in them costs no time.
    """

    @functools.wraps(command)
    def with_known(*args: Any, voices: Path | None, voice_model: Path | None, **values: Any) -> _Value:
        source = click.get_current_context().get_parameter_source("voice_model")
        if not voices and source is click.core.ParameterSource.COMMANDLINE:
            raise StreamsepError("--voice-model names nobody by itself; add --voices DIR")
        return command(*args, known=_load(voices, voice_model) if voices else None, **values)

    return click.option(
        "--voices",
        metavar="DIR",
        type=click.Path(path_type=Path, readable=False),
        help="Name the people whom `streamsep enroll` put in this folder.",
    )(voice_model_option(with_known))


def model_file(chosen: Path | None) -> Path:
    """The user's own, or else the default, which is fetched with a progress bar if need be."""
    from streamsep._voices import fetch

    if chosen or fetch.is_fetched():
        return chosen or fetch.default_model()
    click.echo(f"Fetching the voice model, {fetch.N_BYTES / 1e6:.0f} MB. Only the first run waits for this.", err=True)
    with show_progress("Fetching") as progress:
        return fetch.default_model(progress)


def _load(folder: Path, model: Path | None) -> "Known":
    need_extra("voices", "--voices")
    from streamsep._voices.folder import Voices, enrolled_in

    enrolled_in(folder)  # a slip in the folder's name should not wait for a download
    return Voices(folder, model_file(model))._known()
