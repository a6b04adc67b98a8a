"""The options of every command that recognises words."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from streamsep._cli.loading import loading_for_good
from streamsep._cli.text import printable
from streamsep._extras import need_extra

if TYPE_CHECKING:
    from streamsep._transcript.recogniser import Recogniser

RECORDING_MODEL = "small"  # the largest that an ordinary CPU runs faster than people talk
LIVE_MODEL = "base"  # a third of the cost, so that a caption follows its words soon


def recognition_options(default_model: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add the options that give ``model: str`` and ``language: str | None``."""
    model = click.option(
        "--model",
        metavar="NAME_OR_FOLDER",
        default=default_model,
        show_default=True,
        help="The Whisper model: tiny, base, small, medium, large-v3, large-v3-turbo, a Hugging Face name or a folder.",
    )
    language = click.option("--language", metavar="CODE", help="Such as en, de or zh. By default it is detected.")
    return lambda command: model(language(command))


def load_recogniser(model: str, language: str | None, *, is_live: bool = False) -> "Recogniser":
    """Fetch the model if need be, and load it. Live, it leaves half of the cores to the service and the player."""
    need_extra("transcribe", "recognising words")
    with loading_for_good():
        from streamsep._transcript.models import model_folder
        from streamsep._transcript.recogniser import Recogniser
        from streamsep._transcript.whisper import n_cores

    folder = model_folder(model, lambda text: click.echo(printable(text), err=True))
    code = language.replace("_", "-").partition("-")[0].lower() if language else None  # en-GB is en
    return Recogniser(folder, code, max(n_cores() // 2, 1) if is_live else None)
