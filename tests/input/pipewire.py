"""A virtual array behind PipeWire and WirePlumber, which route and mix by their stock settings."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support import need
from tests.wire.rooms import wait_until

# Without a device that fails to open, PortAudio 19.6 aborts as it starts.
ABSENT = 'pcm.absent { type empty; slave.pcm "no-such-pcm" }\n'
# A 4 ms block makes the whole graph run in cycles of 2.7 ms. Without the real-time priority that a desktop gives it,
# the player misses many of those on a busy machine, and each leaves a hole. PipeWire does the like in virtual machines.
LONG_CYCLES = "context.properties = { default.clock.min-quantum = 2048, vm.overrides = {} }"
LOOP = "import sys\nsound = open(sys.argv[1], 'rb').read()\nwhile True: sys.stdout.buffer.write(sound)"


@contextmanager
def behind_pipewire(audio, rate, positions, plugin):
    """Loops (n_samples, n_channels), and gives the environment in which PortAudio has it as ``vmic``."""
    programs = ("pipewire", "pipewire-pulse", "wireplumber", "dbus-daemon", "pactl")
    need(all(map(shutil.which, programs)), f"needs {', '.join(programs)}")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short enough for a socket's path
        environment = {
            **{name: str(folder) for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME", "XDG_STATE_HOME")},
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/bus",
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={folder}/bus",
            "PULSE_SERVER": f"unix:{folder}/pulse/native",
            "ALSA_CONFIG_PATH": f"{folder}/asound.conf",
            "JACK_NO_START_SERVER": "1",
        }
        (folder / "asound.conf").write_text(_vmic_through(plugin) + ABSENT)
        (folder / "wireplumber/main.lua.d").mkdir(parents=True)
        (folder / "wireplumber/main.lua.d/60-no-real-cards.lua").write_text("alsa_monitor.enabled = false")
        (folder / "pipewire/pipewire.conf.d").mkdir(parents=True)
        (folder / "pipewire/pipewire.conf.d/long-cycles.conf").write_text(LONG_CYCLES)
        (folder / "sound").write_bytes(audio.astype("<f4").tobytes())

        def start(*command, **options):
            process = subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL, **options)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        def pactl(*arguments):
            return subprocess.run(["pactl", *arguments], env=os.environ | environment, capture_output=True).stdout

        start("dbus-daemon", "--session", "--nofork", f"--address=unix:path={folder}/bus")
        wait_until((folder / "bus").exists)
        start("pipewire")
        wait_until((folder / "pipewire-0").exists)
        start("wireplumber")
        start("pipewire-pulse")
        wait_until(lambda: pactl("info"))
        layout = (f"rate={rate}", f"channels={audio.shape[1]}", f"channel_map={positions}")
        pactl("load-module", "module-null-sink", "sink_name=vmic", *layout)
        wait_until(lambda: b"vmic" in pactl("get-default-source"))
        loop = start(sys.executable, "-c", LOOP, folder / "sound", stdout=subprocess.PIPE)
        flags = [f"--{each.replace('_', '-')}" for each in layout]
        start("pacat", "-d", "vmic", "--raw", "--format=float32le", "--latency-msec=500", *flags, stdin=loop.stdout)
        wait_until(lambda: b"RUNNING" in pactl("list", "short", "sinks"))
        yield environment


def _vmic_through(plugin):
    """Debian cannot install PipeWire's ALSA plugin beside PulseAudio, so it may have been unpacked elsewhere."""
    library = ""
    if plugin == "pipewire":
        root = Path(os.environ.get("PIPEWIRE_ALSA_ROOT", "/"))
        found = next(root.glob("usr/lib*/**/alsa-lib/libasound_module_pcm_pipewire.so"), None)
        need(found, "needs pipewire-alsa, installed or unpacked into PIPEWIRE_ALSA_ROOT")
        library = f'pcm_type.pipewire {{ lib "{found}" }}\n'
    return f"{library}pcm.vmic {{ type {plugin} }}\n"
