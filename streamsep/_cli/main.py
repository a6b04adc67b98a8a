"""The ``streamsep`` command: finds subcommands, and turns a user's mistake into one line and exit status 2."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from streamsep._errors import AnalysisError, StreamsepError

# Each is ``streamsep._cli.NAME:NAME``, imported only when it is asked for.
COMMANDS = {
    "demo": "Separate a bundled room scene live, with no hardware.",
    "separate": "Separate a recording into one file per speaker.",
    "transcribe": "Write who said what in a recording, as text and subtitles.",
    "enroll": "Learn a person's voice, so that they are named from then on.",
    "serve": "Publish one live stream per speaker over ZeroMQ.",
    "listen": "Play, record or pipe the streams of a running service.",
    "wyoming": "Offer whoever has the floor as a microphone for Home Assistant.",
    "send": "Publish a device's raw channels, for another machine to separate.",
    "status": "Say whether a running service is well.",
    "devices": "List the audio inputs, and check their wiring.",
    "monitor": "Show a running service in the browser.",
    "hub": "Join the streams of many rooms into one endpoint.",
    "keys": "Make a key pair for encrypted streams.",
}

_GC_THRESHOLD = 100_000  # at the usual 700, collecting takes a fifth of the time spent importing numba and SciPy
# The matrices are small, so BLAS threads only spin against the audio path. They are read when numpy loads.
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_FAULT, _MISTAKE, _INTERRUPTED = 1, 2, 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"streamsep._cli.{cmd_name}"), cmd_name)
        for option in command.params:
            if isinstance(option, click.Option) and option.envvar is None and option.expose_value:
                flag = max(option.opts, key=len).lstrip("-").replace("-", "_").upper()
                option.envvar = [f"STREAMSEP_{cmd_name.upper()}_{flag}", f"STREAMSEP_{flag}"]
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            raise StreamsepError(f"there is no command {args[0]!r}; choose from {', '.join(COMMANDS)}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="streamsep", message="streamsep %(version)s")
def cli() -> None:
    """Real-time speech separation for any microphone array.

    Any option can also come from the environment: --room from STREAMSEP_ROOM, or for one command alone from
    STREAMSEP_SERVE_ROOM.

    \b
    Examples:
      streamsep demo
      streamsep separate meeting.wav -o out
      streamsep serve --device ReSpeaker
    """


def main(args: Sequence[str] | None = None) -> NoReturn:
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    gc.set_threshold(_GC_THRESHOLD)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot spell is no failure
    try:
        status = cli.main(args, prog_name="streamsep", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(0)
    except click.UsageError as error:
        _fail(_explain(error))
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except StreamsepError as error:
        _fail(str(error))
    except AnalysisError as error:
        _fail(str(error), _FAULT)
    except click.Abort as abort:
        if isinstance(abort.__cause__, EOFError):  # click takes any for Ctrl-D at a prompt, and there are no prompts
            raise abort.__cause__ from None
        sys.exit(_INTERRUPTED)
    sys.exit(status if isinstance(status, int) else 0)


def _explain(error: click.UsageError) -> str:
    message = error.format_message().rstrip(".")
    if error.ctx is None:
        return message
    option = error.param if isinstance(error, click.BadParameter) else None
    if option and error.ctx.get_parameter_source(option.name or "") is click.core.ParameterSource.ENVIRONMENT:
        return f"{message} (the value came from {_variable_of(option)})"
    return f"{message} (see '{error.ctx.command_path} --help')"


def _variable_of(option: click.Parameter) -> str:
    names = [option.envvar] if isinstance(option.envvar, str) else option.envvar or []
    return next((name for name in names if os.environ.get(name)), "the environment")


def _fail(message: str, status: int = _MISTAKE) -> NoReturn:
    line = "".join(char if char.isprintable() else " " for char in message)
    click.echo(f"streamsep: {line}", err=True)
    sys.exit(status)
