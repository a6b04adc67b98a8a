"""Lists what outside programs can see of streamsep, by looking at the package and by running its commands.

At a release, add its names: python -m tests.released.surface > tests/released/names.txt
"""

import inspect
import json
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import soundfile as sf

import streamsep
from bench.tools.harness import SERVE, STREAMSEP, Server, Tap, stdin_flags, write_all
from streamsep import paper
from streamsep._cli.main import cli
from streamsep._demo.scene import RATE, scene_of
from streamsep._input.arrays import PRESETS
from tests.wire.rooms import PATIENCE_S, Room, running


def python_names(_folder):
    for module in (streamsep, paper):
        for name in module.__all__:
            value, title = getattr(module, name), f"{module.__name__}.{name}"
            yield title
            if inspect.isclass(value) and not issubclass(value, Exception):
                members = {member for member in (*dir(value), *inspect.get_annotations(value)) if member[0] != "_"}
                for member in members | {"__iter__", "__aiter__", "__enter__", "__aenter__"} & set(dir(value)):
                    yield f"{title}.{member}"
                    if member[0] != "_" and inspect.isfunction(method := getattr(value, member, None)):
                        yield from _parameters(f"{title}.{member}", method)
                yield from _parameters(title, value)
            elif inspect.isfunction(value):
                yield from _parameters(title, value)
    yield from (f"streamsep.Separator.{name}" for name in vars(streamsep.Separator(RATE, 2)) if name[0] != "_")


def command_names(_folder):
    context = click.Context(cli)
    yield from (flag for option in cli.params for flag in option.opts)
    yield from (f"--array {preset}" for preset in PRESETS)
    for name in cli.list_commands(context):
        for option in cli.get_command(context, name).params:
            variables = [option.envvar] if isinstance(option.envvar, str) else option.envvar or []
            flags = option.opts + option.secondary_opts if isinstance(option, click.Option) else []
            choices = [f"{flags[-1]} {choice}" for choice in getattr(option.type, "choices", [])]
            yield from (name, *(f"{name} {each}" for each in (*flags, *choices, *variables)))


def separate_names(folder):
    audio, flags = _meeting(folder)
    sf.write(folder / "in.wav", audio, RATE, "FLOAT")
    command = [*STREAMSEP, "separate", folder / "in.wav", "-o", folder / "out", "--plot", "--speakers", "1", *flags]
    subprocess.run(command, check=True, capture_output=True)
    yield from _results(folder / "out")


def listen_names(folder):
    with Room(speakers=(1,)) as room, running("listen", room.endpoint, "-o", folder / "heard") as listener:
        room.await_subscriber()
        room.say()
        room.end()
        listener.wait(PATIENCE_S)
    yield from _results(folder / "heard")


def wire_names(folder):
    audio, flags = _meeting(folder)
    command = [*SERVE, *stdin_flags(audio, RATE), "--block-ms", "100", "--leave-after-s", "5", *flags]
    with Server(command) as server, Tap(server.endpoint) as tap:
        write_all(server.process.stdin, audio)
        yield from _headers(tap, until="device_lost")
        write_all(server.process.stdin, np.tile(audio[-RATE:], (7, 1)))
        server.process.stdin.close()
        yield from _headers(tap, until="end")

    sf.write(folder / "quiet.wav", audio[-RATE:], RATE, "FLOAT")
    with Server([*SERVE, "--file", str(folder / "quiet.wav"), "--loop"]) as server, Tap(server.endpoint) as tap:
        next(message for message in tap if message.kind == "audio")
        server.process.send_signal(signal.SIGSTOP)
        time.sleep(2)  # more than the service catches up on
        server.process.send_signal(signal.SIGCONT)
        yield from _headers(tap, until="gap")


PARTS = {
    "python": python_names,
    "command": command_names,
    "separate": separate_names,
    "listen": listen_names,
    "wire": wire_names,
}


def _meeting(folder):
    """One talker, a known array, and a microphone that is dead at first."""
    scene = scene_of([(0, 0.2, 5)], 7)
    scene.mixture[: 2 * RATE, 3] = 0
    (folder / "array.json").write_text(json.dumps({"mics_m": scene.mics_m.tolist()}))
    return scene.mixture, ["--array", str(folder / "array.json")]


def _parameters(title, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self":
            yield f"{title}({each.name})"
            if each.kind is not each.KEYWORD_ONLY:
                yield f"{title}({each.name}) in place {place}"


def _results(folder):
    yield from (path.name for path in folder.iterdir())
    yield from _fields("report", json.loads((folder / "report.json").read_text()))


def _headers(tap, until):
    deadline_s = time.monotonic() + PATIENCE_S
    for message in tap:
        yield from _fields(message.header.get("type", message.kind), message.header)
        if (message.header.get("type") == until and message.header["sample"]) or time.monotonic() > deadline_s:
            return


def _fields(title, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from (f"{title}.{key}", *_fields(f"{title}.{key}", item))
    elif isinstance(value, list):
        for item in value:
            yield from _fields(f"{title}[]", item)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part, find in PARTS.items():
            print(*(f"{part}: {name}" for name in sorted(set(find(Path(scratch))))), sep="\n")
