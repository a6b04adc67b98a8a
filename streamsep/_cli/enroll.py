"""``streamsep enroll``: learning, listing and forgetting people's voices."""

from contextlib import ExitStack
from pathlib import Path

import click

from streamsep._cli.signals import stopping_cleanly
from streamsep._cli.text import printable
from streamsep._cli.voices import model_file, voice_model_option
from streamsep._errors import StreamsepError
from streamsep._extras import need_extra
from streamsep._names import checked_name

_AMPLE_S = 15.0  # of speech: with less, a person is missed more often in another room


@click.command()
@click.argument("name", required=False)
@click.argument("inputs", metavar="[AUDIO]...", nargs=-1, type=click.Path(path_type=Path, readable=False))
@click.option(
    "--voices",
    "folder",
    metavar="DIR",
    required=True,
    type=click.Path(path_type=Path, readable=False),
    help="The folder of voices. It is made if need be.",
)
@voice_model_option
@click.option("--replace", is_flag=True, help="Start the voice afresh, instead of adding to it.")
@click.option("--list", "is_listing", is_flag=True, help="Show who is enrolled.")
@click.option("--forget", is_flag=True, help="Delete the voice of NAME.")
def enroll(
    name: str | None,
    inputs: tuple[Path, ...],
    folder: Path,
    voice_model: Path | None,
    replace: bool,
    is_listing: bool,
    forget: bool,
) -> None:
    """Learn a person's voice, so that they are named from then on.

    AUDIO is any recording of them alone, with at least 3 s of speech and best 15 s or more. Enrolling a name again
    adds to its voice. Then give --voices to separate, serve or transcribe.

    \b
    Examples:
      streamsep enroll Ada out/speaker-2.wav --voices team
      streamsep enroll "Bjørn Ek" memo.m4a --voices team
      streamsep enroll --list --voices team
      streamsep enroll --forget Ada --voices team
    """
    if is_listing and not (name or replace or forget):
        _list(folder)
    elif forget and name is not None and not (inputs or replace or is_listing):
        from streamsep._voices.folder import Voices

        Voices(folder).forget(name)
        click.echo(f"Forgot {checked_name(name)}")
    elif name is not None and inputs and not (is_listing or forget):
        _learn(checked_name(name), inputs, folder, voice_model, replace=replace)
    else:
        raise StreamsepError("give NAME and AUDIO to learn a voice, or --forget NAME, or --list alone")


def _learn(name: str, inputs: tuple[Path, ...], folder: Path, model: Path | None, *, replace: bool) -> None:
    need_extra("voices", "enroll")
    from streamsep._input.audio_file import open_audio
    from streamsep._voices.folder import Voices

    with stopping_cleanly(), ExitStack() as stack:
        clips = [open_audio(path, stack) for path in inputs]
        voice, alike = Voices(folder, model_file(model))._learn(name, clips, replace=replace)
    for other in alike:
        click.echo(
            f"warning: {voice.name} sounds like {other}, so either may go unnamed; if they are one person, "
            "forget one of the names",
            err=True,
        )
    advice = f". {_AMPLE_S:g} s or more is surer: enroll again to add some" * (round(voice.speech_s) < _AMPLE_S)
    click.echo(f"{voice.name} is enrolled in {printable(folder)}, from {voice.speech_s:.0f} s of speech{advice}")


def _list(folder: Path) -> None:
    from streamsep._voices.files import read_folder

    voices = read_folder(folder)
    if not voices:
        click.echo(f"There are no voices in {printable(folder)}", err=True)
    for path, voice in voices.items():
        samples = f"{len(voice.samples)} sample{'s' * (len(voice.samples) != 1)}"
        click.echo(f"{voice.name}\t{voice.speech_s:.0f} s in {samples}\t{printable(path)}\t{printable(voice.model)}")
