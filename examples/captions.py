"""Live captions, a line for each thing that each speaker says: python captions.py [ENDPOINT]

Needs `pip install pocketsphinx`, whose English model comes with it, and a service at 16 kHz or more.
"""

import sys
from contextlib import suppress
from functools import cache

import numpy as np
from pocketsphinx import Decoder

import streamsep


@cache
def decoder_for(rate):
    return Decoder(samprate=rate, loglevel="FATAL", maxhmmpf=3000)  # a narrow search, to keep up


def recognise(audio, rate):
    decoder = decoder_for(rate)
    decoder.start_utt()
    decoder.process_raw((audio * 30_000 / max(np.abs(audio).max(), 1e-6)).astype("i2").tobytes(), full_utt=True)
    decoder.end_utt()
    return decoder.hyp().hypstr if decoder.hyp() else ""


with streamsep.Subscriber(*sys.argv[1:2]) as subscriber, suppress(KeyboardInterrupt):
    for utterance in subscriber.utterances(longest_s=12, until_end=True, give_up_s=60):
        if words := recognise(utterance.audio, utterance.rate):
            who = utterance.name or f"speaker {utterance.speaker}"
            print(f"{utterance.start_s:7.1f} s  {who}: {words}", flush=True)
