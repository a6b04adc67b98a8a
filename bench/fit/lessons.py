"""One scene for fitting from each seed, with what is true of each of its frames."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.ndimage import binary_closing, uniform_filter

from bench.fit import arrays, rooms, sounds, talk
from bench.fit.arrays import Array, log_uniform
from bench.fit.places import CLIP_MOTIONS, MOTIONS, Stage
from bench.simulation import conversation
from bench.simulation.scenes import RATE, Span
from streamsep._diarization.layout import MOST_MICS
from streamsep._signal import stft

STREAM = 79  # keeps these scenes' random numbers apart from any others with the same seed
SERIES_SEEDS = 100_000  # each series has a range of seeds of its own
HOP, N_FFT = 1024, 2048  # frame i ends at sample (i + 1) * HOP, as in the analysis
SPEECH_BINS = slice(16, 640)  # 125 Hz to 5 kHz
PAUSE_FRAMES = 8  # a silence of under 0.5 s is part of a turn
# The analysis sees through steady noise, so the truth must too. Otherwise a faint talker would be labelled as noise.
STEADY_POWER, STEADY_DOMINANCE = 0.25, 0.3  # what counts of a machine's power, and of any steady sound's bins


class Series(NamedTuple):
    n_scenes: int
    kinds: tuple[str, ...] = ("clip",)  # of talk; none for any of ``talk.KINDS``
    motions: dict[str, float] = CLIP_MOTIONS


# Clips are short, so many rooms and arrays cost little. The series after them come up too seldom by chance.
SERIES = {
    "scenes": Series(800, (), MOTIONS),
    "clips": Series(1500),
    "halls": Series(350),
    "machines": Series(200),
    "voices": Series(125),  # whispered, shouted or sung
    "takeovers": Series(100, ("takeover",)),  # a stranger in someone's seat
    "noisy": Series(200, ("meeting",), MOTIONS),
    "channels": Series(250, ("rotation", "rotation", "clip")),  # one for each person
    "moves": Series(150, ("rotation",), {"swap": 0.5, "move": 0.5}),
    "walkers": Series(150, ("solo", "solo", "rotation"), {"walk": 1.0}),
    "pairs": Series(500),  # of microphones
    "leans": Series(200, ("solo", "rotation")),  # abrupt ones, in the second simulator
    "robots": Series(150, ("rotation",), {"robot": 1.0}),
    "thin voices": Series(250, ("clip", "solo")),  # as "voices", with less bass
    "sounds": Series(300, ("nobody", "solo")),
    "meetings": Series(220, ("meeting",), {"seated": 0.75, "present": 0.25}),
}
IN_OUR_ROOMS = ("moves", "walkers", "robots", "meetings")  # in the others nothing moves
IN_SIMULATED_ROOMS = ("machines", "takeovers", "noisy", "sounds")  # the others have few positions


@dataclass(frozen=True)
class Truth:
    """Sources are the talkers and then the noises.

    Attributes:
        is_active: (n_frames, n_sources), whether each is in a turn in the frame's last hop.
        dominance: (n_frames, n_sources + 1), how many bins of new sound each has. The last is the background's.
    """

    n_talkers: int
    is_active: np.ndarray
    dominance: np.ndarray
    about: str


def draw(seed: int) -> tuple[np.ndarray, Truth]:
    """The audio, (n_samples, n_mics), and the truth."""
    return draw_with_images(seed)[:2]


def draw_with_images(seed: int) -> tuple[np.ndarray, Truth, np.ndarray]:
    """And what one microphone hears of each source and of the background, (n_sources + 1, n_samples)."""
    rng = np.random.default_rng([STREAM, seed])
    series = list(SERIES)[seed // SERIES_SEEDS]
    kinds = SERIES[series].kinds
    kind = str(rng.choice(kinds) if kinds else rng.choice(list(talk.KINDS), p=list(talk.KINDS.values())))
    turns, duration_s = talk.any_turns(kind, rng)
    n_samples = int(duration_s * RATE) // HOP * HOP
    voices = talk.any_voices(turns, n_samples, rng, is_odd=series in ("voices", "thin voices"))
    if series == "thin voices":
        voices = [sounds.thinned(each, rng) for each in voices]
    n_noises = rng.choice(5, p=[0.5, 0.27, 0.1, 0.08, 0.05]) + (not turns)
    room, array, stage = _any_room(turns, n_samples, len(voices), series, rng)
    noises = [
        sounds.any_sound(n_samples, rng) for _ in range(min(n_noises, getattr(room, "n_positions", 99) - len(voices)))
    ]
    if series == "machines":
        noises[:1] = [sounds.loud_machine(n_samples, rng)]
    elif series == "sounds":
        noises[:1] = [sounds.lively_sound(n_samples, rng)]
    elif series == "noisy" and rng.random() < 0.5:
        noises[:1] = [sounds.machine(n_samples, rng)]

    mixture, at_reference, spread_db = (
        np.zeros((n_samples, len(array.mics_m)), np.float32),
        [],
        rng.choice([1, 4, 4, 7]),
    )
    for source, dry in enumerate(voices + noises):
        image = room.hear(dry, stage.of_talker(source) if source < len(voices) else stage.of_noise())
        gain = dry.std() / (image.std() + 1e-12) * 10 ** (rng.uniform(-1, 1) * spread_db / 20)
        mixture += gain * image
        at_reference.append(gain * image[:, np.argmax(image[::16].std(axis=0))])
    snr_db = rng.uniform(5, 20) if series == "noisy" else rng.choice([rng.uniform(10, 28), rng.uniform(4, 50)])
    background = _background(array, n_samples, snr_db + 20 * (series == "channels"), rng)
    if (weather := rng.spawn(1)[0]).random() < 0.03:
        background += sounds.wind(n_samples, len(array.mics_m), weather)
    images = [*at_reference, background[:, 0]]
    truth = truth_of(voices + noises, len(voices), images, f"{kind} {stage.motion} {type(room).__name__}")
    return arrays.recorded(mixture + background, rng), truth, np.array(images, np.float32)


def truth_of(dry: list[np.ndarray], n_talkers: int, heard: list[np.ndarray], about: str) -> Truth:
    """From each source's dry sound, and what one microphone hears of each and of the background."""
    n_frames = len(heard[0]) // HOP
    levels = np.reshape([each[: n_frames * HOP] for each in dry], (len(dry), n_frames, HOP)).std(axis=2)
    loud = np.array([np.percentile(own[own > 0], 90) if own.any() else 1 for own in levels])
    is_active = np.pad(levels > 0.02 * loud[:, None], ((0, 0), (PAUSE_FRAMES, PAUSE_FRAMES)))
    is_active = binary_closing(is_active, np.ones((1, PAUSE_FRAMES)))[:, PAUSE_FRAMES:-PAUSE_FRAMES]
    spectra = stft.frames_of(np.pad(np.array(heard, np.float32), ((0, 0), (N_FFT - HOP, 0))), N_FFT, HOP)
    power = np.abs(spectra[..., SPEECH_BINS]) ** 2
    return Truth(n_talkers, is_active.T, _dominance(power, n_talkers), about)


def _dominance(power: np.ndarray, n_talkers: int) -> np.ndarray:
    """From the power (n_frames, n_sources + 1, n_bins) of talkers, noises and the background."""
    steadiness = np.zeros(power.shape[1:], np.float32)
    for source in range(n_talkers, len(steadiness)):
        steadiness[source] = _steadiness(power[:, source])
    power[:, :-1] *= 1 - (1 - STEADY_POWER) * steadiness[:-1]
    whole = power.sum(axis=1) + 1e-12
    floor = power[:, -1].mean(axis=0) + np.sum(power[:, :-1].mean(axis=0) * steadiness[:-1], axis=0)
    expected = np.maximum(signal.lfilter([0, 0.7], [1, -0.3], whole, axis=0), 2 * floor)
    weights = (np.maximum(1 - expected / whole, 0.02) / whole).astype(np.float32)
    return np.einsum("tf,tkf->tk", weights, power * (1 - (1 - STEADY_DOMINANCE) * steadiness))


def _steadiness(power: np.ndarray) -> np.ndarray:
    """For each bin of (n_frames, n_bins): about 1 for a sound that never lets up once it is on, and 0 for knocks."""
    on = power[np.argmax(power.sum(axis=1) > 1e-3 * power.sum(axis=1).mean()) :]
    smoothed = uniform_filter(on, (4, 9))[::2]
    return np.minimum(1.5 * np.quantile(smoothed, 0.1, axis=0) / (smoothed.mean(axis=0) + 1e-20), 1)


def _any_room(turns: list[Span], n_samples: int, n_talkers: int, series: str, rng: np.random.Generator) -> tuple:
    kind, array = rng.choice(["ours", "library", "measured", "desk"], p=[0.8, 0.11, 0.07, 0.02]), arrays.any_array(rng)
    while series == "pairs" and len(array.mics_m) > 2:
        array = arrays.any_array(rng)
    size_m, t60_s = rng.uniform([4.6, 5.5, 2.4], [7.5, 9, 3.3]), rng.uniform(0.25, 0.75)
    if (chance := rng.random()) < 0.1:  # a hall
        size_m, t60_s = rng.uniform([7, 8, 3], [14, 20, 7]), rng.uniform(0.8, 1.8)
    elif chance < 0.25:
        size_m, t60_s = rng.uniform([3, 3.5, 2.3], [6, 6, 3]), log_uniform(rng, 0.1, 0.6)
    if series == "halls":
        kind, size_m, t60_s = "ours", rng.uniform([5, 6, 3], [10, 12, 5]), rng.uniform(1, 2)
    stage = Stage(size_m, array, turns, n_samples, SERIES[series].motions, rng)
    if series == "takeovers":
        stage.seats_m[-1] = stage.seats_m[0] + rng.normal(0, rng.choice([0, 0.05]), 3)
    if series == "channels":
        kind = rng.choice(["desk", "call", "close", "caller"], p=[0.15, 0.25, 0.45, 0.15])
    elif series == "leans":
        kind = "library"
    elif series in IN_OUR_ROOMS or (kind != "library" and series in IN_SIMULATED_ROOMS):
        kind = "ours"
    if kind in ("measured", "desk", "call"):
        room = rooms.MeasuredRoom(rng) if kind == "measured" else rooms.MixingDesk(n_talkers * (kind == "call"), rng)
        if n_talkers <= room.n_positions:
            return room, room.array, stage
    if kind == "library" and not array.aims[:, 0].any():
        return rooms.LibraryRoom(size_m, array, 3 if series == "leans" else 1, rng), array, stage
    if 2 <= n_talkers <= 5 and stage.motion in ("still", "seated") and (kind == "close" or rng.random() < 0.04):
        stage.face_front()  # a microphone each
        array = Array((stage.seats_m - stage.centre_m) * rng.uniform(0.65, 0.92), np.zeros((n_talkers, 2, 3)))
    room = rooms.FurnishedRoom(size_m, t60_s, rng.choice([0, 0, 0.5, 1, 1]), array, rng)
    if kind == "caller" and n_talkers > 1 and len(array.mics_m) < MOST_MICS:
        room = rooms.RoomWithCaller(room, array)
        array = room.array
    return room, array, stage


def _background(array: Array, n_samples: int, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """Diffuse noise that may waver, and now and then the babble of a crowd further off."""
    noise = arrays.diffuse_noise(array, n_samples, rng) * np.float32(10 ** (-snr_db / 20))
    if rng.random() < 0.15:
        swell_db = np.interp(
            np.arange(n_samples), np.linspace(0, n_samples, n_samples // RATE), rng.normal(0, 2.5, n_samples // RATE)
        )
        noise *= 10 ** (swell_db[:, None] / 20)
    if rng.random() < 0.06:
        level, duration_s = 10 ** (-rng.uniform(18, 30) / 20), n_samples / RATE
        for dry in conversation.voices([(who, 0, duration_s) for who in range(8)], rng, duration_s):
            tail = arrays.diffuse_noise(array, RATE // 4, rng) * np.geomspace(1, 0.05, RATE // 4)[:, None]
            image = rooms.convolved(dry, np.diff(tail, axis=0))
            noise += image * (level / image.std())
    return noise
