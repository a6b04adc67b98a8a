"""``streamsep serve``."""

import dataclasses
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsep._cli.loading import loading_for_good
from streamsep._cli.network import KEY_PATH, bind_options, room_option
from streamsep._cli.options import Choices, separation_options
from streamsep._cli.signals import until_stopped
from streamsep._cli.sources import Input, SourceFlags, setup_for_capture, source_options
from streamsep._cli.text import log
from streamsep._cli.voices import voices_options
from streamsep._errors import StreamsepError
from streamsep._service.systemd import Manager

if TYPE_CHECKING:
    from streamsep._cli.display import Display
    from streamsep._service.service import Service
    from streamsep._voices.namer import Known
    from streamsep._wire.link import Target
    from streamsep._wire.outlet import Binding
    from streamsep._wire.publisher import Publisher

LOG_POLL_S = 1.0  # off a terminal nothing moves, so the main thread can sleep longer


@click.command()
@source_options
@click.option("--from", "sender", metavar="ENDPOINT", help="Separate what `streamsep send` captures there.")
@click.option("--server-key", type=KEY_PATH, metavar="FILE", help="With --from: the public key of an encrypted sender.")
@click.option("--client-key", type=KEY_PATH, metavar="FILE", help="The private key shown to it.  [default: --key]")
@room_option
@bind_options
@voices_options
@separation_options
def serve(
    flags: SourceFlags,
    sender: str | None,
    server_key: Path | None,
    client_key: Path | None,
    room: str,
    binding: "Binding",
    known: "Known | None",
    choices: Choices,
) -> None:
    """Publish one live stream per speaker over ZeroMQ.

    Give one source: --device, --file, --stdin or --from. It runs until its input ends, Ctrl-C or SIGTERM.

    \b
    Examples:
      streamsep serve --device ReSpeaker
      streamsep serve --device ReSpeaker --voices team/
      streamsep serve --file meeting.wav --loop --room kitchen
      streamsep serve --from tcp://pi.local:5555 --server-key pi.key --client-key desk.key_secret
      arecord -t raw -f S16_LE -r 16000 -c 6 | streamsep serve --stdin s16le:16000:6 --channels 1-4
    """
    flags.check({"--from ENDPOINT": sender})
    # The environment may hold a key that is meant for the commands that subscribe.
    typed = map(click.get_current_context().get_parameter_source, ("server_key", "client_key"))
    if sender is None and click.core.ParameterSource.COMMANDLINE in typed:
        raise StreamsepError("--server-key and --client-key are for --from; to encrypt the streams, use --key")
    with until_stopped(), ExitStack() as stack:
        if sender is not None:
            _serve_sender(_target(sender, server_key, client_key, binding), choices, binding, room, known)
        else:
            found = flags.find(choices, stack)
            _load_engine()
            _run(found, binding, room, known)


def _target(endpoint: str, server_key: Path | None, client_key: Path | None, binding: "Binding") -> "Target":
    from streamsep._wire.keys import read_pair, read_public
    from streamsep._wire.link import Target

    plain = Target.load(endpoint)
    if server_key is None:
        if client_key:
            raise StreamsepError("--client-key is for an encrypted sender; add --server-key with its public key")
        return plain
    pair = read_pair(client_key) if client_key else binding.key
    if pair is None:
        raise StreamsepError("an encrypted sender asks for this machine's key; add --client-key with a private key")
    return Target(plain.endpoint, read_public(server_key), pair)


def _serve_sender(target: "Target", choices: Choices, binding: "Binding", room: str, known: "Known | None") -> None:
    """One run for each array that the sender has in its life, which is usually one."""
    _load_engine()
    from streamsep._heap import keep_heap_small
    from streamsep._input.remote import RemoteSource
    from streamsep._live.warm_up import compile_kernels
    from streamsep._service.standby import await_sender
    from streamsep._wire.publisher import Publisher
    from streamsep._wire.receiver import Receiver

    while True:
        with Publisher(binding, room, 0, status=dict, block_ms=choices.settings.block_ms) as publisher:
            binding = dataclasses.replace(binding, endpoint=publisher.endpoint)  # any later run keeps the port
            keep_heap_small()
            compile_kernels()  # before connecting, or audio would pile up meanwhile
            with Receiver(target) as receiver:
                capture = await_sender(receiver, publisher, Manager(), log)
                setup = setup_for_capture(capture, choices)
                source = RemoteSource(receiver, capture, setup.columns)
                _run(Input(source, setup, capture.n_channels), publisher, room, known)
        log("the sender has another rate or other microphones now, so a new run begins")


def _load_engine() -> None:
    Manager().expect_compiling()
    with loading_for_good():
        import streamsep._cli.display
        import streamsep._service.service  # noqa: F401
        from streamsep._live.fast_half import is_fast_half_compiled
        from streamsep._live.warm_up import is_compiled

    if not (is_compiled() and is_fast_half_compiled()):
        click.echo("Compiling for this processor. It can take a minute, and happens only once.", err=True)


def _run(found: Input, outlet: "Binding | Publisher", room: str, known: "Known | None") -> None:
    """Until the source ends. A request to stop ends the service in good order, and is then raised again."""
    from rich.console import Console

    from streamsep._cli.display import REDRAWS_PER_S, Display
    from streamsep._service.service import Service

    manager = Manager()
    manager.expect_compiling()  # an echo canceller is compiled only once a source proves to need one
    service = Service(found.source, found.setup.settings, outlet, room, manager, known)
    title = f"serving room {room} on {service.endpoint}\n{found.describe()}"
    # A copy of standard error, because sounddevice silences the original while it looks for a lost device.
    with os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace") as file:
        display = Display(title, Console(file=file, highlight=False))
        with service, display:
            try:
                while not service.wait(1 / REDRAWS_PER_S if display.is_live else LOG_POLL_S):
                    _show(service, display)
            except KeyboardInterrupt:
                service.stop()
                service.wait()
                _show(service, display)
                raise
            _show(service, display)


def _show(service: "Service", display: "Display") -> None:
    for event in service.take_events():
        display.show_event(dataclasses.asdict(event))
    display.show_status(service.status())
