"""From the files that a user names to a folder of speakers: what ``separate`` and ``transcribe`` share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsep._cli.loading import loading_for_good
from streamsep._cli.options import Choices, Setup
from streamsep._cli.progress import show_progress
from streamsep._cli.signals import stopping_cleanly
from streamsep._cli.text import printable
from streamsep._input.arrays import format_channels
from streamsep._output.formats import TRACK_FORMATS

if TYPE_CHECKING:
    from streamsep._input.recording import Recording
    from streamsep._output.report import Report
    from streamsep._voices.namer import Known

_LIVE_ONLY = ("lookahead_ms", "block_ms", "window_s", "leave_after_s")
_LEAST_TRACKS = 2  # one speaker and the rest

_OPTIONS = (
    click.option(
        "--raw",
        metavar="FORMAT:RATE:CHANNELS",
        help="IN has no header, and holds interleaved f32le, s16le, s24le, s24-32le or s32le.",
    ),
    click.option(
        "--files",
        "arrangement",
        type=click.Choice(["side-by-side", "end-to-end"]),
        help="Several files were recorded at once, or are the parts of one take. By default their sound tells which.",
    ),
    click.option("--causal", is_flag=True, help="Give what the live service would publish, from past input only."),
    click.option(
        "--format",
        "track_format",
        type=click.Choice(list(TRACK_FORMATS)),
        default="wav",
        envvar="STREAMSEP_TRACK_FORMAT",  # STREAMSEP_FORMAT is that of the raw samples from `listen`
        show_default=True,
        help="Of the tracks: 32-bit float WAV, 24-bit WAV or 24-bit FLAC.",
    ),
)


def recording_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that give ``raw``, ``arrangement``, ``causal`` and ``track_format``."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True, kw_only=True)
class Job:
    """One recording to separate, with the values of the command's options."""

    inputs: tuple[Path, ...]
    raw: str | None
    arrangement: str | None
    causal: bool
    track_format: str
    choices: Choices
    known: "Known | None"

    def run(
        self,
        folder: Path,
        *,
        overwrite: bool,
        plot: bool = False,
        also: Sequence[str] = (),
        when_checked: Callable[[], None] = lambda: None,
    ) -> "Report":
        """Fill ``folder``, or leave it as it was.

        Args:
            also: More files that count as an earlier run's.
            when_checked: Is called once the input and the folder have proved fit, before the long work.
        """
        from streamsep._input.raw import PcmFormat
        from streamsep._input.recording import Recording
        from streamsep._output.folder import staged_folder

        pcm = None if self.raw is None else PcmFormat.parse(self.raw, "--raw")
        with stopping_cleanly(), Recording(self.inputs, pcm, self.arrangement) as recording:
            setup = self.choices.for_stream(recording.rate, recording.n_channels)
            recording.refuse_silent(setup.channels)
            recording.select(setup.columns)
            n_bytes = _LEAST_TRACKS * TRACK_FORMATS[self.track_format].least_bytes * recording.n_samples
            with staged_folder(
                folder, overwrite=overwrite, inputs=self.inputs, also=also, least_bytes=n_bytes
            ) as stage:
                when_checked()
                report = self._separate(recording, setup, stage)
                report.write(stage)
                if plot:
                    from streamsep._output.plot import draw

                    draw(stage / "plot.png", report)
        return report

    def _separate(self, recording: "Recording", setup: Setup, stage: Path) -> "Report":
        with loading_for_good():
            from streamsep._engine.run import separate_recording
            from streamsep._live.fast_half import is_fast_half_compiled
            from streamsep._live.warm_up import is_compiled
            from streamsep._output.broadcast import origin_of
            from streamsep._output.report import Report
            from streamsep._output.tracks import Tracks
            from streamsep._results import Event, Separated
            from streamsep._whole.aligned import Clock

        events: list[Event] = []
        clocks: list[Clock] = []

        def keep(stretch: Separated) -> None:
            tracks.add(stretch)
            events.extend(stretch.events)

        if not is_compiled() or (self.causal and not is_fast_half_compiled()):
            click.echo("Compiling for this computer. Only the first run waits for this.", err=True)
        files = recording.channel_files
        origin = origin_of(files[setup.channels[0]] if files else self.inputs[0])
        tracks = Tracks(stage, recording.rate, self.track_format, origin)
        with tracks, show_progress("Separating") as progress:
            snapshot = separate_recording(
                recording,
                setup.settings,
                keep,
                causal=self.causal,
                progress=progress,
                labels=setup.channels,
                aligned=clocks.extend,
                known=self.known,
            )
        return Report(
            inputs=self.inputs,
            rate=recording.rate,
            n_samples=recording.n_samples,
            channels=setup.channels,
            settings=setup.settings,
            causal=self.causal,
            speaker_ids=tracks.speakers,
            events=events,
            snapshot=snapshot,
            notes=recording.warnings + ([] if self.causal else _idle_options()) + tracks.warnings,
            clocks=clocks,
            track_format=self.track_format,
            channel_files=files,
            origin=origin,
        )


def summarise(report: "Report", folder: Path) -> None:
    for warning in report.warnings:
        click.echo(f"warning: {printable(warning)}", err=True)
    n_speakers = len(report.speakers)
    click.echo(
        f"{n_speakers} speaker{'s' * (n_speakers != 1)} in {report.duration_s:.1f} s "
        f"from channels {format_channels(report.channels)}, written to {printable(folder)}"
    )
    for speaker in report.speakers:
        name = f"{speaker.name}: " if speaker.name else ""
        direction = "" if speaker.azimuth_deg is None else f", from {round(speaker.azimuth_deg) % 360} degrees"
        microphone = f", in {printable(speaker.input)}" if speaker.input else ""
        turns = f"{speaker.n_turns} turn{'s' * (speaker.n_turns != 1)}"
        click.echo(f"  {speaker.file:15} {name}{speaker.speech_s:.1f} s of speech in {turns}{direction}{microphone}")
    click.echo(f"  {report.rest_file:15} everything else")


def _idle_options() -> list[str]:
    source = click.get_current_context().get_parameter_source
    typed = [name for name in _LIVE_ONLY if source(name) is click.core.ParameterSource.COMMANDLINE]
    return [f"--{name.replace('_', '-')} has no effect without --causal" for name in typed]
