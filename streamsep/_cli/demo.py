"""``streamsep demo``."""

import itertools
import re
import time
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsep._cli.monitor import check_installed, open_in_browser
from streamsep._cli.options import overwrite_option
from streamsep._cli.signals import until_stopped
from streamsep._cli.text import printable
from streamsep._errors import StreamsepError

if TYPE_CHECKING:
    from streamsep._cli.display import Display
    from streamsep._demo.scene import Scene
    from streamsep._demo.stage import Stage
    from streamsep._wire.format import Message

DEFAULT_FOLDER = "streamsep-demo"
MIXTURE_FILE = "mixture.wav"
SLOW_START_S = 4.0  # a service that has its kernels is up sooner


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help=f"Where to save the mixture and each speaker.  [default: a new folder, {DEFAULT_FOLDER}]",
)
@overwrite_option
@click.option("--monitor", is_flag=True, help="Watch and hear it in the browser. The scene repeats until Ctrl-C.")
def demo(output: Path | None, overwrite: bool, monitor: bool) -> None:
    """Separate a bundled room scene live, with no hardware.

    Three synthetic voices in a simulated room join one by one, and then talk at once. Eight microphones of that are
    played into `streamsep serve`, and a subscriber shows and saves what it publishes. It takes half a minute.

    \b
    Examples:
      streamsep demo
      streamsep demo --monitor -o out
    """
    from streamsep._cli.display import Display
    from streamsep._demo.scene import RATE, demo_scene
    from streamsep._demo.stage import Stage
    from streamsep._listen.recorder import Recorder
    from streamsep._output.folder import claim_folder
    from streamsep._output.wav import WavWriter

    if monitor:
        check_installed()
    folder, scene = output or _new_folder(), demo_scene()
    claim_folder(folder, overwrite=overwrite, also=[MIXTURE_FILE])
    with WavWriter(folder / MIXTURE_FILE, RATE, len(scene.mics_m)) as mixture:
        mixture.write(scene.mixture)

    n_saved = 0
    with until_stopped(), ExitStack() as stack:
        stage = stack.enter_context(Stage(scene))
        display = stack.enter_context(Display(f"demo: three people and eight microphones, live on {stage.endpoint}"))
        recorder = stack.enter_context(closing(Recorder(folder, (), display.say, overwrite=False)))
        if monitor:
            _open_monitor(stage.endpoint, display, stack)
        for message in stack.enter_context(closing(_messages(stage, display, loop=monitor))):
            _show(message, display)
            if n_saved < len(scene.mixture):  # only the first time round
                if message.kind == "audio":
                    message.audio = message.audio[: max(len(scene.mixture) - message.header["sample"], 0)]
                    if message.speaker is None:
                        n_saved = message.header["sample"] + len(message.audio)
                recorder.add(message)
    if n_saved >= len(scene.mixture):
        _sum_up(scene, folder)
    click.echo(f"Saved in {printable(folder)}: {', '.join(sorted(path.name for path in folder.glob('*.wav')))}")


def _new_folder() -> Path:
    names = itertools.chain([DEFAULT_FOLDER], (f"{DEFAULT_FOLDER}-{count}" for count in itertools.count(2)))
    return next(Path(name) for name in names if not Path(name).exists())


def _open_monitor(endpoint: str, display: "Display", stack: ExitStack) -> None:
    from streamsep._monitor.server import Monitor

    url = stack.enter_context(Monitor(endpoint)).url
    display.say(f"watch and listen at {url} until Ctrl-C")
    open_in_browser(url)


def _messages(stage: "Stage", display: "Display", *, loop: bool) -> Generator["Message", None, None]:
    """All that the service publishes. The sound starts once its status shows that we are subscribed."""
    from streamsep._demo.stage import ROOM
    from streamsep._wire.subscriber import Subscriber

    slow_at_s: float | None = time.monotonic() + SLOW_START_S
    with Subscriber(stage.endpoint, room=ROOM, max_delay_s=None) as subscriber:
        while True:
            message = subscriber.receive(0.5)
            if message is None or message.kind == "notice":
                stage.check()
                if slow_at_s and time.monotonic() > slow_at_s:
                    slow_at_s = None
                    display.say("starting the service; the first time, it compiles for this processor")
                continue
            slow_at_s = None
            stage.play(loop=loop)
            yield message
            if message.type == "end":
                if "detail" in message.header:
                    raise StreamsepError(f"the service stopped: {message.header['detail']}")
                return


def _show(message: "Message", display: "Display") -> None:
    if message.kind == "status":
        display.show_status(message.header)
    elif message.kind == "event":
        display.show_event(message.header)
    elif message.speaker is not None:
        display.show_audio(message.speaker, message.audio, message.header["active"])


def _sum_up(scene: "Scene", folder: Path) -> None:
    import soundfile as sf

    from streamsep._demo.verdict import judge

    names = filter(None, (re.fullmatch(r"speaker-([0-9]+)\.wav", path.name) for path in folder.iterdir()))
    streams = {int(name[1]): sf.read(folder / name[0])[0] for name in names}
    click.echo(f"\nSpeakers found: {len(streams)} of {len(scene.images)}. SI-SDR of each voice while all talk at once:")
    for verdict in judge(scene, streams):
        after = f"{verdict.after_db:5.1f} dB as speaker {verdict.speaker}" if verdict.speaker else "not found"
        click.echo(f"  voice {verdict.talker + 1}: {verdict.before_db:5.1f} dB in the mixture, {after}")
