"""A virtual array that real PortAudio can open, and into which a benchmark speaks at moments that it knows.

Linux only. It needs Debian's libportaudio2, pulseaudio and libasound2-plugins, and runs a sound server of its own.
"""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

NAME = "vmic"
N_CHANNELS = 8
# PulseAudio routes channels by name, so the source must have the names that the ALSA plugin asks for.
CHANNEL_MAP = "front-left,front-right,rear-left,rear-right,front-center,lfe,side-left,side-right"
START_LIMIT_S = 20


def is_available() -> bool:
    return shutil.which("pulseaudio") is not None


@contextmanager
def virtual_microphone(rate: int) -> Iterator[tuple[BinaryIO, dict[str, str]]]:
    """Gives a pipe that takes float32 frames, and the environment in which a program sees them as a device."""
    with tempfile.TemporaryDirectory(prefix="vmic-") as name:
        folder = Path(name)
        env = _configure(folder)
        private = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), name)
        private |= {"PULSE_CONFIG": f"{folder}/daemon.conf", "DBUS_SESSION_BUS_ADDRESS": "disabled:"}
        modules = (
            f"module-pipe-source source_name={NAME} file={folder}/pipe format=float32le rate={rate} "
            f"channels={N_CHANNELS} channel_map={CHANNEL_MAP}",
            f"module-native-protocol-unix socket={folder}/socket auth-cookie={folder}/cookie",
        )
        command = ["pulseaudio", "-n", "--daemonize=no", "--use-pid-file=no", *(f"--load={each}" for each in modules)]
        with (
            (folder / "log").open("w") as log,
            subprocess.Popen(command, env=os.environ | env | private, stderr=log) as server,
        ):
            try:
                deadline_s = time.monotonic() + START_LIMIT_S
                while not (folder / "socket").exists():
                    if server.poll() is not None or time.monotonic() > deadline_s:
                        raise RuntimeError(f"PulseAudio did not start:\n{(folder / 'log').read_text()}")
                    time.sleep(0.05)
                with (folder / "pipe").open("wb", buffering=0) as pipe:
                    yield pipe, env
            finally:
                server.kill()


def _configure(folder: Path) -> dict[str, str]:
    # Without a PCM that fails to open, PortAudio 19.6 aborts as it starts.
    (folder / "asound.conf").write_text(
        f'pcm.{NAME} {{ type pulse; device "{NAME}" }}\npcm.absent {{ type empty; slave.pcm "no-such-pcm" }}\n'
    )
    (folder / "client.conf").write_text("autospawn = no\nenable-shm = no\n")
    (folder / "daemon.conf").write_text(
        "enable-shm = no\nrealtime-scheduling = no\nhigh-priority = no\nexit-idle-time = -1\n"
    )
    return {
        "ALSA_CONFIG_PATH": f"{folder}/asound.conf",
        "PULSE_SERVER": f"unix:{folder}/socket",
        "PULSE_CLIENTCONFIG": f"{folder}/client.conf",
        "PULSE_COOKIE": f"{folder}/cookie",
        "JACK_NO_START_SERVER": "1",
    }
