"""Rooms in which each stream is a tone of its own, so that a mix shows who is in it."""

import numpy as np

from streamsep import Message
from streamsep._wire.subscription import Subscription, View

RATE, BLOCK = 16_000, 320
STARTS_TOLD_S, ENDS_TOLD_S = 0.2, 0.45
TELEVISION = [(0, 4), (4.7, 9), (9.7, 11.8), (12.5, 14), (14.7, 40)]  # it breathes, and so starts again and again


def tone(stream, start, n_samples):
    return (0.1 * np.sin(2 * np.pi * hertz(stream) / RATE * np.arange(start, start + n_samples))).astype(np.float32)


def hertz(stream):
    return 200 + 150 * (stream or 0)


def within(spans, time_s):
    return np.any([(first <= time_s) & (time_s < last) for first, last in spans], axis=0) if spans else time_s < 0


def conversation(turns, duration_s, *, told=None, joins_s=None, latency_ms=8, details=None):
    """``turns`` has the spans in which each stream sounds. ``told`` has events by their time."""
    joins_s, details = joins_s or {}, details or {}
    speakers = [each for each in turns if each is not None]
    entries = [{"id": each, **details.get(each, {})} for each in speakers]
    yield Message("status", "lab", {"run": "a", "speakers": entries, "algorithmic_latency_ms": latency_ms})
    for start in range(0, round(duration_s * RATE), BLOCK):
        now_s, times_s = start / RATE, np.arange(start, start + BLOCK) / RATE
        for header in (told or {}).get(now_s, ()):
            yield Message("event", "lab", {"run": "a", "sample": start, **header}, header.get("speaker"))
        sound = {each: tone(each, start, BLOCK) * within(turns.get(each), times_s) for each in (*speakers, None)}
        for each in speakers:
            if now_s < joins_s.get(each, 0):
                sound[None] += sound.pop(each)
        for each, audio in sound.items():
            spans = [(first + STARTS_TOLD_S, last + ENDS_TOLD_S) for first, last in turns.get(each, [])]
            active = each is not None and bool(within(spans, now_s))
            header = {"run": "a", "sample": start, "rate": RATE, "active": active, "captured_ns": start * 62_500}
            yield Message("audio", "lab", header, each, audio)
    yield Message("event", "lab", {"run": "a", "type": "end", "sample": round(duration_s * RATE)})


def viewed(messages, speakers=("active",), rate=None, prefer=(), ignore=()):
    view = View(Subscription.parse(speakers, rate, prefer, ignore))
    return [each for m in messages if m.kind != "audio" or view.wants(m) for each in view.add(m)]


def sound_of(messages):
    return np.concatenate([each.audio for each in messages])


def gain_of(stream, audio, first_s, last_s, rate=RATE):
    """Of a stream's tone, in a stretch of a mix."""
    places = np.arange(round(first_s * rate), round(last_s * rate))
    return round(20 * float(np.mean(audio[places] * np.sin(2 * np.pi * hertz(stream) / rate * places))), 2)
