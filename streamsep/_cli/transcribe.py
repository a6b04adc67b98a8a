"""``streamsep transcribe``: a recording or a folder of speakers in, who said what out."""

import shlex
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsep._cli.options import overwrite_option, separation_options
from streamsep._cli.progress import show_progress
from streamsep._cli.recognition import RECORDING_MODEL, load_recogniser, recognition_options
from streamsep._cli.recording import Job, recording_options, summarise
from streamsep._cli.signals import stopping_cleanly
from streamsep._cli.text import printable
from streamsep._cli.voices import voices_options
from streamsep._errors import StreamsepError
from streamsep._extras import need_extra
from streamsep._names import NOBODY

if TYPE_CHECKING:
    from streamsep._transcript.recogniser import Recogniser
    from streamsep._transcript.source import Person
    from streamsep._voices.namer import Known

_FILES = ("transcript.txt", "transcript.srt", "transcript.vtt", "transcript.json")
_FOR_A_FOLDER = ("model", "language", "voices", "voice_model")  # beside the input and the output


@click.command()
@click.argument("inputs", metavar="IN...", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@click.option(
    "-o",
    "--output",
    "folder",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="The folder for transcript.txt, .srt, .vtt and .json, and for the tracks. By default IN, if that is a folder.",
)
@overwrite_option
@recognition_options(RECORDING_MODEL)
@voices_options
@recording_options
@separation_options
def transcribe(folder: Path | None, overwrite: bool, model: str, language: str | None, **values: Any) -> None:
    """Write who said what in a recording, as text and subtitles.

    IN is what `streamsep separate` takes, or a folder that `separate` or `listen -o` wrote. Each person is recognised
    by themselves, so words that overlap are kept. A run that is interrupted keeps what it has, and goes on from there
    when it is given its folder.

    \b
    Examples:
      streamsep transcribe meeting.wav -o out
      streamsep transcribe meeting.wav -o out --voices team --language de
      streamsep transcribe out --model medium --overwrite
    """
    need_extra("transcribe", "transcribe")
    job = Job(**values)
    with stopping_cleanly():
        if len(job.inputs) == 1 and job.inputs[0].is_dir():
            _of_a_folder(job, folder or job.inputs[0], model, language, overwrite=overwrite)
        elif folder is None:
            raise StreamsepError(f"{job.inputs[0]} is no folder of results, so name one for them with -o DIR")
        else:
            _of_a_recording(job, folder, model, language, overwrite=overwrite)


def _of_a_recording(job: Job, folder: Path, model: str, language: str | None, *, overwrite: bool) -> None:
    from streamsep._transcript.journal import JOURNAL
    from streamsep._transcript.source import read_people

    if not overwrite and (folder / "report.json").exists() and (_is_unfinished(folder) or not _earlier_in(folder)):
        raise StreamsepError(
            f"{folder} already holds a separated recording; go on from it with `{_resuming(folder, folder)}`, "
            "choose another folder with -o, or add --overwrite"
        )
    # The model comes before the long work but after the quick checks, so that neither kind of mistake wastes time.
    loaded: list[Recogniser] = []
    report = job.run(
        folder,
        overwrite=overwrite,
        also=(*_FILES, JOURNAL),
        when_checked=lambda: loaded.append(load_recogniser(model, language)),
    )
    summarise(report, folder)
    with ExitStack() as stack:
        _recognise(*read_people(folder, stack), loaded[0], job.known, folder, folder)


def _of_a_folder(job: Job, folder: Path, model: str, language: str | None, *, overwrite: bool) -> None:
    from streamsep._output.folder import writing
    from streamsep._transcript.journal import JOURNAL
    from streamsep._transcript.source import read_people

    _warn_of_idle_options()
    with ExitStack() as stack:
        session, people = read_people(job.inputs[0], stack)
        if folder.exists() and not folder.is_dir():
            raise StreamsepError(f"{folder} is a file; give -o a folder")
        if (earlier := _earlier_in(folder)) and not (overwrite or _is_unfinished(folder)):
            raise StreamsepError(f"{folder} already holds {earlier}; choose another folder with -o, or add --overwrite")
        recogniser = load_recogniser(model, language)
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if overwrite:
                (folder / JOURNAL).unlink(missing_ok=True)
        _recognise(session, people, recogniser, job.known, job.inputs[0], folder)


def _recognise(
    session: str, people: "list[Person]", recogniser: "Recogniser", known: "Known | None", source: Path, folder: Path
) -> None:
    from streamsep._transcript.run import transcribe_people
    from streamsep._voices.turns import TurnNames

    speakers = {person.speaker: person.utterances() for person in people if person.speaker != NOBODY}
    name_of = TurnNames(known, speakers).of if known else lambda utterance: utterance.name
    try:
        with show_progress("Recognising") as progress:
            lines = transcribe_people(people, session, recogniser, name_of, folder, progress)
    except KeyboardInterrupt:
        resuming = _resuming(source, folder)
        click.echo(printable(f"The transcript so far is in {folder}. To go on from there: {resuming}"), err=True)
        raise
    n_words: Counter[str] = Counter()
    for line in lines:
        n_words[line.label] += len(line.words)
    shares = ", ".join(f"{label} {count}" for label, count in n_words.most_common())
    if not lines:
        click.echo("warning: no words were recognised, so the transcript is empty", err=True)
    total = f"{n_words.total()} word{'s' * (n_words.total() != 1)}{f' ({shares})' * bool(lines)}"
    click.echo(f"{total}, written to {printable(folder / _FILES[0])}, .srt, .vtt and .json")


def _earlier_in(folder: Path) -> str | None:
    return next((name for name in _FILES if (folder / name).exists()), None)


def _is_unfinished(folder: Path) -> bool:
    from streamsep._transcript.journal import JOURNAL

    return (folder / JOURNAL).exists()


def _typed() -> dict[str, click.Parameter]:
    context = click.get_current_context()
    options = {each.name or "": each for each in context.command.params if isinstance(each, click.Option)}
    typed = click.core.ParameterSource.COMMANDLINE
    return {name: option for name, option in options.items() if context.get_parameter_source(name) is typed}


def _resuming(source: Path, folder: Path) -> str:
    """The command that goes on with this transcript."""
    values, words = click.get_current_context().params, ["streamsep", "transcribe", str(source)]
    words += ["-o", str(folder)] * (folder != source)
    for name, option in _typed().items():
        words += [option.opts[-1], str(values[name])] * (name in _FOR_A_FOLDER)
    return shlex.join(words)


def _warn_of_idle_options() -> None:
    for name, option in _typed().items():
        if name not in (*_FOR_A_FOLDER, "folder", "overwrite"):
            click.echo(f"warning: {option.opts[-1]} has no effect on a folder that is already separated", err=True)
