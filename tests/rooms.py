"""Small scenes from the demo's voices, and how to judge them."""

from functools import cache

import numpy as np

from streamsep._demo.scene import RATE, scene_of


@cache
def conversation():
    """Two people, each alone for 3 s, and then together."""
    return scene_of([(0, 0.3, 3.3), (1, 3.6, 6.6), (0, 7, 12), (1, 7, 12)], 12)


def si_sdr(truth, estimate):
    truth, estimate = truth.astype(float), estimate.astype(float)
    target = truth * (estimate @ truth) / (truth @ truth)
    return 10 * np.log10((target @ target + 1e-20) / (np.sum((estimate - target) ** 2) + 1e-20))


def worst_si_sdr(scene, speakers, from_s=0.0, mic=0):
    """Of the talkers, each against the stream whose id says that it joined in their place."""
    start = round(from_s * RATE)
    return min(si_sdr(image[start:, mic], speakers[n][start:]) for n, image in enumerate(scene.images, 1))


def level_db(audio, start_s, end_s):
    return 10 * np.log10(np.mean(audio[round(start_s * RATE) : round(end_s * RATE)] ** 2) + 1e-20)


def carried(scene, stream, talker, start_s, end_s):
    """The amplitude at which a stream holds a talker over some time."""
    span = slice(round(start_s * RATE), round(end_s * RATE))
    truth = scene.images[talker, span, 0]
    return stream[span] @ truth / (truth @ truth)


def carrier(scene, speakers, talker, start_s, end_s):
    """The id whose stream holds most of a turn, or None if that is less than half of it."""
    gains = {number: carried(scene, stream, talker, start_s, end_s) for number, stream in speakers.items()}
    return max(gains, key=gains.get) if max(gains.values(), default=0) > 0.5 else None
