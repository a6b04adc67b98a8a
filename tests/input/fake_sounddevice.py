"""Stands in for sounddevice where the virtual microphone cannot: overflows, real arrays' names and fussy cards."""

import threading
import time
from types import SimpleNamespace

import numpy as np


class FakeSounddevice:
    """Channel 0 of its audio counts the true samples, and every other channel holds its own number."""

    class PortAudioError(Exception):
        pass

    def __init__(self, *devices, rates=(16_000, 48_000)):
        self.plugged = list(devices)  # (name, n_channels)
        self.rates = rates
        self.streams = []
        self.n_refreshes = 0
        self.lose_s = 0.0
        self.thawed = threading.Event()
        self.thawed.set()
        self.started_s = time.perf_counter()
        self._initialize()

    def _initialize(self):
        self._initialized, self._listed = 1, list(self.plugged)

    def _terminate(self):
        assert all(stream.is_closed for stream in self.streams), "this would free memory that a stream still uses"
        self._initialized = 0
        self.n_refreshes += 1

    def _exit_handler(self):
        pass

    def query_hostapis(self):
        return [{"name": "ALSA"}]

    def query_devices(self):
        common = {"hostapi": 0, "default_samplerate": float(self.rates[-1]), "default_low_input_latency": 0.01}
        return [{"name": name, "max_input_channels": n_channels, **common} for name, n_channels in self._listed]

    def check_input_settings(self, device, channels, dtype, samplerate):
        if self._listed[device] not in self.plugged:
            raise self.PortAudioError("Device unavailable")
        if samplerate not in self.rates:
            raise self.PortAudioError("Invalid sample rate")
        if channels != self._listed[device][1]:
            raise self.PortAudioError("Invalid number of channels")

    def RawInputStream(self, *, device, samplerate, channels, dtype, blocksize, latency, callback, finished_callback):
        self.check_input_settings(device, channels, dtype, samplerate)
        self.streams.append(_Stream(self, self._listed[device], samplerate, blocksize, callback, finished_callback))
        return self.streams[-1]


class _Stream:
    def __init__(self, fake, device, rate, n_block, callback, finished_callback):
        self.fake, self.device, self.rate, self.n_block = fake, device, rate, n_block
        self.callback, self.finished_callback = callback, finished_callback
        self.is_closed = self.is_frozen = False

    def start(self):
        threading.Thread(target=self._run, daemon=True).start()

    def close(self):
        if self.is_frozen:
            self.fake.thawed.wait()
        self.is_closed = True

    def _run(self):
        fake = self.fake
        sample = round((time.perf_counter() - fake.started_s) * self.rate)
        audio = np.tile(np.arange(self.device[1], dtype=np.float32), (self.n_block, 1))
        while not (self.is_closed or self.is_frozen) and self.device in fake.plugged:
            lost_s, fake.lose_s = fake.lose_s, 0.0
            sample += round(lost_s * self.rate)
            audio[:, 0] = np.arange(sample, sample + self.n_block)
            sample += self.n_block
            time.sleep(max(fake.started_s + sample / self.rate - time.perf_counter(), 0))
            self.callback(audio.tobytes(), self.n_block, None, SimpleNamespace(input_overflow=bool(lost_s)))
        if not self.is_frozen:
            self.finished_callback()
