"""``streamsep separate``: a recording in, a folder of speakers out."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsep._cli.loading import loading_for_good
from streamsep._cli.options import Choices, Setup, overwrite_option, separation_options
from streamsep._cli.progress import show_progress
from streamsep._cli.signals import stopping_cleanly
from streamsep._cli.text import printable
from streamsep._errors import StreamsepError
from streamsep._input.arrays import format_channels

if TYPE_CHECKING:
    from streamsep._input.recording import Recording
    from streamsep._output.report import Report

_LIVE_ONLY = ("lookahead_ms", "block_ms", "window_s", "leave_after_s")
_LEAST_BYTES_PER_SAMPLE = 8  # one speaker and the rest, as float32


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
@click.option(
    "--raw",
    metavar="FORMAT:RATE:CHANNELS",
    help="IN has no header, and holds interleaved f32le, s16le, s24le, s24-32le or s32le.",
)
@click.option(
    "--files",
    "arrangement",
    type=click.Choice(["side-by-side", "end-to-end"]),
    help="Several files were recorded at once, or are the parts of one take. By default their sound tells which.",
)
@click.option("--causal", is_flag=True, help="Give what the live service would publish, from past input only.")
@click.option("--plot", is_flag=True, help="Also draw plot.png: who spoke when, the simplex and the eigenvalues.")
@separation_options
def separate(
    inputs: tuple[Path, ...],
    folder: Path,
    overwrite: bool,
    raw: str | None,
    arrangement: str | None,
    causal: bool,
    plot: bool,
    choices: Choices,
) -> None:
    """Separate a recording into one file per speaker.

    IN is one file with a channel for each microphone, a file for each, the parts of one take, or - for standard
    input. With ffmpeg installed, it may be anything that ffmpeg reads.
    The options marked "Live" apply with --causal.

    \b
    Examples:
      streamsep separate meeting.wav -o out --plot
      streamsep separate mic0.wav mic1.wav mic2.wav -o out --speakers 2
      streamsep separate raw.flac -o out --array respeaker4 --causal
      streamsep separate capture.pcm --raw s24le:48000:8 -o out
    """
    if plot and not find_spec("matplotlib"):
        raise StreamsepError("--plot needs matplotlib; install it, or streamsep with its [plot] extra")
    from streamsep._input.raw import PcmFormat
    from streamsep._input.recording import Recording
    from streamsep._output.folder import staged_folder

    pcm = None if raw is None else PcmFormat.parse(raw, "--raw")
    with stopping_cleanly(), Recording(inputs, pcm, arrangement) as recording:
        setup = choices.for_stream(recording.rate, recording.n_channels)
        recording.refuse_silent(setup.channels)
        recording.select(setup.columns)
        notes = recording.warnings + ([] if causal else _idle_options())
        least_bytes = _LEAST_BYTES_PER_SAMPLE * recording.n_samples
        with staged_folder(folder, overwrite=overwrite, inputs=inputs, least_bytes=least_bytes) as stage:
            report = _run(inputs, recording, setup, stage, causal=causal, notes=notes)
            report.write(stage)
            if plot:
                from streamsep._output.plot import draw

                draw(stage / "plot.png", report)
    _summarise(report, folder)


def _run(
    inputs: tuple[Path, ...], recording: "Recording", setup: Setup, stage: Path, *, causal: bool, notes: list[str]
) -> "Report":
    with loading_for_good():
        from streamsep._engine.run import separate_recording
        from streamsep._live.fast_half import is_fast_half_compiled
        from streamsep._live.warm_up import is_compiled
        from streamsep._output.report import Report
        from streamsep._output.tracks import Tracks
        from streamsep._results import Event, Separated
        from streamsep._whole.aligned import Clock

    events: list[Event] = []
    clocks: list[Clock] = []

    def keep(stretch: Separated) -> None:
        tracks.add(stretch)
        events.extend(stretch.events)

    if not is_compiled() or (causal and not is_fast_half_compiled()):
        click.echo("Compiling for this computer. Only the first run waits for this.", err=True)
    with Tracks(stage, recording.rate) as tracks, show_progress("Separating") as progress:
        snapshot = separate_recording(
            recording,
            setup.settings,
            keep,
            causal=causal,
            progress=progress,
            labels=setup.channels,
            aligned=clocks.extend,
        )
    return Report(
        inputs=inputs,
        rate=recording.rate,
        n_samples=recording.n_samples,
        channels=setup.channels,
        settings=setup.settings,
        causal=causal,
        speaker_ids=tracks.speakers,
        events=events,
        snapshot=snapshot,
        notes=notes,
        clocks=clocks,
    )


def _idle_options() -> list[str]:
    source = click.get_current_context().get_parameter_source
    typed = [name for name in _LIVE_ONLY if source(name) is click.core.ParameterSource.COMMANDLINE]
    return [f"--{name.replace('_', '-')} has no effect without --causal" for name in typed]


def _summarise(report: "Report", folder: Path) -> None:
    for warning in report.warnings:
        click.echo(f"warning: {printable(warning)}", err=True)
    n_speakers = len(report.speakers)
    click.echo(
        f"{n_speakers} speaker{'s' * (n_speakers != 1)} in {report.duration_s:.1f} s "
        f"from channels {format_channels(report.channels)}, written to {printable(folder)}"
    )
    for speaker in report.speakers:
        direction = "" if speaker.azimuth_deg is None else f", from {round(speaker.azimuth_deg) % 360} degrees"
        turns = f"{speaker.n_turns} turn{'s' * (speaker.n_turns != 1)}"
        click.echo(f"  {speaker.file:15} {speaker.speech_s:.1f} s of speech in {turns}{direction}")
    click.echo(f"  {'rest.wav':15} everything else")
