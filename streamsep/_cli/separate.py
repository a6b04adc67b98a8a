"""``streamsep separate``: a recording in, a folder of speakers out."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from streamsep._cli.options import overwrite_option, separation_options
from streamsep._cli.recording import Job, recording_options, summarise
from streamsep._cli.text import printable
from streamsep._cli.voices import voices_options
from streamsep._errors import StreamsepError


@click.command()
@click.argument("inputs", metavar="IN...", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@click.option(
    "-o",
    "--output",
    "folder",
    metavar="DIR",
    required=True,
    type=click.Path(path_type=Path),
    help="The folder for speaker-N.wav, rest.wav, speakers.rttm and report.json.",
)
@overwrite_option
@recording_options
@click.option("--plot", is_flag=True, help="Also draw plot.png: who spoke when, the simplex and the eigenvalues.")
@separation_options
@voices_options
def separate(folder: Path, overwrite: bool, plot: bool, **job: Any) -> None:
    """Separate a recording into one file per speaker.

    IN is one file with a channel for each microphone, a file for each, the parts of one take, or - for standard
    input. With ffmpeg installed, it may be anything that ffmpeg reads.
    The options marked "Live" apply with --causal.

    \b
    Examples:
      streamsep separate meeting.wav -o out --plot
      streamsep separate mic0.wav mic1.wav mic2.wav -o out --speakers 2
      streamsep separate raw.flac -o out --array respeaker4 --causal
      streamsep separate meeting.wav -o out --voices team --format flac
      streamsep separate capture.pcm --raw s24le:48000:8 -o out
    """
    if plot and not find_spec("matplotlib"):
        raise StreamsepError("--plot needs matplotlib; install it, or streamsep with its [plot] extra")
    report = Job(**job).run(folder, overwrite=overwrite, plot=plot)
    if (folder / "transcript.json").exists():
        click.echo(f"warning: the transcript in {printable(folder)} is of an earlier run; transcribe again", err=True)
    summarise(report, folder)
