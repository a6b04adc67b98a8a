"""Live captions, a line for each thing that each speaker says: python captions.py [ENDPOINT]

Needs `pip install pocketsphinx`, whose English model comes with it, and a service at 16 kHz or more.
"""

import multiprocessing
import signal
import sys
from collections import deque
from contextlib import suppress

import numpy as np
from pocketsphinx import Decoder

import streamsep

LEAD_IN_S = 0.3  # the recogniser wants to hear the quiet before a word
LONGEST_S = 12  # someone who never pauses is still captioned
MAX_WAITING = 16  # utterances; with a recogniser this far behind, newer ones are dropped


def recognise(speaker, rate, utterances):
    """In a process for each speaker, because pocketsphinx holds the GIL."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent says when to stop
    decoder = Decoder(samprate=rate, loglevel="FATAL", maxhmmpf=3000)  # a narrow search, to keep up
    for start_s, audio in iter(utterances.get, None):
        decoder.start_utt()
        decoder.process_raw((audio * 30_000 / max(np.abs(audio).max(), 1e-6)).astype("i2").tobytes(), full_utt=True)
        decoder.end_utt()
        if (heard := decoder.hyp()) and heard.hypstr:
            print(f"{start_s:7.1f} s  speaker {speaker}: {heard.hypstr}", flush=True)


class Captioner:
    """Cuts one speaker's stream into utterances, by the service's word on when they are talking."""

    def __init__(self, speaker, rate):
        self.rate, self.blocks, self.is_talking = rate, deque(), False
        spawn = multiprocessing.get_context("spawn")  # a fork would copy ZeroMQ's sockets without its threads
        self.utterances = spawn.Queue(MAX_WAITING)
        self.process = spawn.Process(target=recognise, args=(speaker, rate, self.utterances), daemon=True)
        self.process.start()

    def add(self, message):
        now_s, is_active = message.header["sample"] / self.rate, message.header["active"]
        self.blocks.append((now_s, message.audio))
        if self.is_talking and (not is_active or now_s - self.blocks[0][0] > LONGEST_S):
            self.cut()
        self.is_talking = is_active and bool(self.blocks)
        while self.blocks and not is_active and now_s - self.blocks[0][0] > LEAD_IN_S:
            self.blocks.popleft()

    def cut(self):
        if not self.utterances.full():
            self.utterances.put((self.blocks[0][0], np.concatenate([audio for _, audio in self.blocks])))
        self.blocks.clear()

    def finish(self):
        if self.is_talking:
            self.cut()
        if self.process.is_alive():
            self.utterances.put(None)
            self.process.join()


def main(*endpoint):
    captioners = {}
    with streamsep.Subscriber(*endpoint, max_delay_s=None) as subscriber, suppress(KeyboardInterrupt):
        for message in subscriber:
            who = (message.room, message.speaker)
            if message.kind == "audio" and message.speaker:
                if who not in captioners:
                    captioners[who] = Captioner(message.speaker, message.header["rate"])
                captioners[who].add(message)
            elif message.type == "speaker_left" and who in captioners:
                captioners.pop(who).finish()
            elif message.type in ("end", "restarted"):
                break
    for captioner in captioners.values():
        captioner.finish()


if __name__ == "__main__":
    main(*sys.argv[1:2])
