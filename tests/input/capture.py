"""Captures from ``vmic`` as ``serve`` would, in a process of its own, since PortAudio reads its settings only once."""

import argparse
import ctypes
import os
import pickle
import subprocess
import sys

import numpy as np

from streamsep import StreamsepError
from streamsep._input.arrays import PRESETS, choose_microphones, parse_loopback
from streamsep._input.device import DeviceSource
from streamsep._input.negotiate import negotiate
from streamsep._input.portaudio import find_device, list_devices
from tests.support import ROOT

BLOCK_S = 0.004


def capture(environment, *flags):
    """The microphones and any ``--loopback``, (n_samples, n_channels), or the message of a refusal."""
    command = [sys.executable, "-m", "tests.input.capture", *map(str, flags)]
    return pickle.loads(subprocess.check_output(command, env=os.environ | environment, cwd=ROOT, timeout=120))


def _capture(array, loopback, stall_ms):
    device = find_device("vmic", list_devices())
    shape = negotiate(device, array, loopback=loopback)
    source = DeviceSource(device, shape, choose_microphones(shape.n_channels, array, None, loopback)[0] + loopback)
    source.open(round(BLOCK_S * shape.rate))
    blocks = [source.read().audio for _ in range(50)]
    ctypes.PyDLL(None).usleep(1000 * stall_ms)  # holds the GIL
    blocks += [source.read().audio for _ in range(100)]
    source.close()
    return np.concatenate(blocks)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--array", type=PRESETS.get)
    parser.add_argument("--loopback", type=parse_loopback, default=())
    parser.add_argument("--stall-ms", type=int, default=0)
    try:
        result = _capture(**vars(parser.parse_args()))
    except StreamsepError as error:
        result = str(error)
    pickle.dump(result, sys.stdout.buffer)
