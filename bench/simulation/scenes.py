"""Seeded scenes with ground truth: real speech from still talkers, in simulated or measured rooms.

Environment variables say where things are, for the living scenes of life.py too:

    SCENE_SPEECH   one folder per reader, with 16 kHz FLAC files anywhere below it, such as LibriSpeech/test-clean
    SCENE_RIRS     measured responses in office/ and rooms/; only the measured-* scenes need them
    SCENE_NOISES   audio files in fan/, radio/ and clatter/KIND/; only the scenes of those names need them
    SCENE_TURNS    RTTM files of real meetings, such as the AMI corpus' development set; only the meetings need them
    SCENE_CACHE    where simulated responses and living scenes are kept, since each takes up to a minute to make

The first four default to speech/, rirs/, noises/ and turns/ under SCENE_DATA, which defaults to ../shared/data beside
the checkout.
The same name, seed and speech always give the same scene. Signals are float32, (n_samples, n_mics).
"""

import json
import os
import sys
import tempfile
import zlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile as sf
from pyroomacoustics.experimental import measure_rt60
from scipy.signal import fftconvolve

RATE = 16_000
DATA = Path(os.environ.get("SCENE_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
SPEECH = Path(os.environ.get("SCENE_SPEECH", DATA / "speech"))
RIRS = Path(os.environ.get("SCENE_RIRS", DATA / "rirs"))
NOISES = Path(os.environ.get("SCENE_NOISES", DATA / "noises"))
TURNS = Path(os.environ.get("SCENE_TURNS", DATA / "turns"))
CACHE = Path(os.environ.get("SCENE_CACHE", Path(tempfile.gettempdir()) / "scene-cache"))

SPEECH_RMS = 0.03  # about -30 dBFS, which leaves headroom for four talkers
SENSOR_SNR_DB = 40.0
PEAK = 0.9  # a louder mixture is turned down, so that it can be written as integers

Span = tuple[int, float, float]  # (talker, start_s, end_s)


def circle(n_mics: int, radius_m: float) -> np.ndarray:
    angle = 2 * np.pi * np.arange(n_mics) / n_mics
    return radius_m * np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)


def is_line(mics_m: np.ndarray) -> bool:
    """Whether the microphones (n_mics, 3) lie along x, as those of every line here do."""
    return not mics_m[:, 1].any()


ARRAYS = {
    "line8": np.array([[0.08 * (i - 3.5), 0, 0] for i in range(8)]),
    "wide4": np.array([[0.30 * (i - 1.5), 0, 0] for i in range(4)]),
    "uma8": np.vstack([np.zeros(3), circle(6, 0.043)]),
    "respeaker4": circle(4, 0.032),
}


@dataclass(frozen=True)
class Recipe:
    array: str  # a key of ARRAYS, or a folder under RIRS
    n_talkers: int
    t60_s: float
    duration_s: float
    style: str = "nonstop"  # "nonstop", "sentences" (all talk, with breaths between) or "turns"
    snr_db: float = SENSOR_SNR_DB  # below the default, diffuse room noise is added to the sensors' own
    distances_m: tuple[float, ...] = (1.0, 2.0)


RECIPES = {
    **{f"paper-{n}-360": Recipe("line8", n, 0.36, 20, "sentences") for n in (1, 2, 3, 4)},
    "paper-3-160": Recipe("line8", 3, 0.16, 20, "sentences"),
    "paper-3-610": Recipe("line8", 3, 0.61, 20, "sentences"),
    "wide-3-300": Recipe("wide4", 3, 0.3, 20, distances_m=(2.0,)),
    "wide-3-600": Recipe("wide4", 3, 0.6, 20, distances_m=(2.0,)),
    "party-line8": Recipe("line8", 3, 0.36, 40),
    "party-uma8": Recipe("uma8", 3, 0.36, 40, snr_db=25, distances_m=(1.0, 1.5)),
    "party-respeaker4": Recipe("respeaker4", 2, 0.36, 40, snr_db=25, distances_m=(1.0, 1.5)),
    "meeting-line8": Recipe("line8", 4, 0.36, 120, "turns", snr_db=20),
    "meeting-uma8": Recipe("uma8", 4, 0.36, 120, "turns", snr_db=20, distances_m=(1.0, 1.5)),
    "meeting-respeaker4": Recipe("respeaker4", 3, 0.36, 120, "turns", snr_db=20, distances_m=(1.0, 1.5)),
    "solo-uma8": Recipe("uma8", 1, 0.6, 60, snr_db=15, distances_m=(2.0,)),
    "measured-office": Recipe("office", 3, 0.0, 40),
    "measured-rooms": Recipe("rooms", 2, 0.0, 40),
}


@dataclass(frozen=True)
class Tracks:
    """Where moving talkers are, as the array sees them: when it turns one way, they all go the other."""

    step_s: float
    azimuths_deg: np.ndarray  # (n_talkers, n_steps), from time 0
    turned_deg: np.ndarray  # (n_steps,): how far the array has turned, anticlockwise


@dataclass(frozen=True)
class Scene:
    mixture: np.ndarray  # (n_samples, n_channels): the microphones, and then any loopback
    images: np.ndarray  # (n_talkers, n_samples, n_mics): each talker alone, reverberation included
    turns: list[Span]
    mics_m: np.ndarray | None  # (n_mics, 3) from the array's centre; None for measured rooms
    azimuths_deg: list[float] | None  # of the first seats, anticlockwise from +x
    tracks: Tracks | None = None  # None where nothing moves


def available() -> list[str]:
    """The scenes that can be made from the data at hand."""
    return [name for name, recipe in RECIPES.items() if recipe.array in ARRAYS or (RIRS / recipe.array).is_dir()]


def readers(least: int = 1) -> list[Path]:
    folders = sorted(path for path in SPEECH.iterdir() if path.is_dir()) if SPEECH.is_dir() else []
    if len(folders) < least:
        sys.exit(f"{SPEECH} holds {len(folders)} readers, not {least}; set SCENE_SPEECH to LibriSpeech's test-clean")
    return folders


def make(name: str, seed: int, duration_s: float | None = None) -> Scene:
    """One of ``RECIPES``. Another duration gives another scene, not a part of the usual one."""
    recipe = RECIPES[name]
    return build(replace(recipe, duration_s=duration_s or recipe.duration_s), name, seed)


def build(recipe: Recipe, name: str, seed: int) -> Scene:
    """A scene from any recipe. The name and the seed together fix every random choice."""
    folders = readers(recipe.n_talkers)
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    mics = ARRAYS.get(recipe.array)
    if mics is None:
        responses, azimuths = measured_responses(recipe, rng), None
    else:
        azimuths = spread_azimuths(recipe, rng)
        distances = rng.choice(recipe.distances_m, recipe.n_talkers)
        responses = [simulated_response(recipe, a, float(d)) for a, d in zip(azimuths, distances, strict=True)]

    turns = (take_turns if recipe.style == "turns" else talk_at_once)(recipe, rng)
    n_samples = int(recipe.duration_s * RATE)
    images = []
    for talker, index in enumerate(rng.choice(len(folders), recipe.n_talkers, replace=False)):
        own = [(start, end) for who, start, end in turns if who == talker]
        dry = speak(folders[index], own, n_samples, rng)
        image = fftconvolve(dry[:, None], responses[talker], axes=0)[:n_samples]
        images.append(at_speech_level(image, own, rng.uniform(-3, 3) if recipe.style == "turns" else 0.0))

    stacked = np.array(images, dtype=np.float32)
    mixture = (stacked.sum(axis=0) + background(mics, stacked.shape[1:], recipe.snr_db, rng)).astype(np.float32)
    gain = headroom(mixture)
    return Scene(mixture * gain, stacked * gain, turns, mics, azimuths)


def at_speech_level(image: np.ndarray, spans: list[tuple[float, float]], gain_db: float) -> np.ndarray:
    """``image`` (n_samples, n_mics), scaled by its level at microphone 0 during the talker's turns."""
    level = np.sqrt(np.sum(image[:, 0] ** 2) / (RATE * sum(end - start for start, end in spans)))
    return image * SPEECH_RMS * 10 ** (gain_db / 20) / level


def background(mics: np.ndarray | None, shape: tuple[int, ...], snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """The sensors' noise (n_samples, n_mics), and the room's as well if ``snr_db`` is lower than theirs."""
    noise = SPEECH_RMS * 10 ** (-SENSOR_SNR_DB / 20) * rng.standard_normal(shape)
    if snr_db < SENSOR_SNR_DB:
        noise += SPEECH_RMS * 10 ** (-snr_db / 20) * diffuse_noise(mics, shape[0], rng)
    return noise


def headroom(mixture: np.ndarray) -> np.float32:
    return np.float32(min(1.0, PEAK / np.abs(mixture).max()))


def spread_azimuths(recipe: Recipe, rng: np.random.Generator) -> list[float]:
    """Positions on a 15 degree grid: 30 degrees apart before a line, 45 around a circle."""
    line = is_line(ARRAYS[recipe.array])
    grid, least = (np.arange(0, 181, 15), 30) if line else (np.arange(0, 360, 15), 45)
    while True:
        chosen = rng.choice(grid, recipe.n_talkers, replace=False)
        gaps = np.diff(np.append(np.sort(chosen), chosen.min() + 360))
        if gaps.min() >= least:
            return [float(a) for a in chosen]


ROOM_M = (6.0, 6.0, 2.4)
CENTRE_M = np.array([3.1, 2.7, 1.1])


def shoebox(absorption: float, order: int, source: np.ndarray, mics: np.ndarray) -> np.ndarray:
    room = pra.ShoeBox(ROOM_M, fs=RATE, materials=pra.Material(absorption), max_order=order)
    room.add_source(source)
    room.add_microphone_array(mics.T)
    room.compute_rir()
    length = min(len(mic[0]) for mic in room.rir)
    return np.stack([mic[0][:length] for mic in room.rir], axis=1)


@cache
def walls(t60_s: float) -> tuple[float, int]:
    """Absorption whose *measured* T60 is the one asked for; Sabine's formula is up to 30% off here."""
    absorption, order = pra.inverse_sabine(t60_s, ROOM_M)
    for _ in range(3):
        response = shoebox(absorption, order, CENTRE_M + np.array([0.8, 1.3, 0.2]), CENTRE_M[None])
        absorption = 1 - (1 - absorption) ** (measure_rt60(response[:, 0], RATE, decay_db=20) / t60_s)
    return absorption, order


def simulated_response(recipe: Recipe, azimuth_deg: float, distance_m: float) -> np.ndarray:
    path = CACHE / f"{recipe.array}-{recipe.t60_s}-{azimuth_deg}-{distance_m}.npy"
    if not path.exists():
        angle = np.deg2rad(azimuth_deg)
        source = CENTRE_M + np.array([distance_m * np.cos(angle), distance_m * np.sin(angle), 0.2])
        response = shoebox(*walls(recipe.t60_s), source, CENTRE_M + ARRAYS[recipe.array])
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=CACHE, delete=False) as file:
            np.save(file, response[: int(1.2 * recipe.t60_s * RATE)])
        Path(file.name).replace(path)
    return np.load(path)


def measured_responses(recipe: Recipe, rng: np.random.Generator) -> list[np.ndarray]:
    folder = RIRS / recipe.array
    if not folder.is_dir():
        sys.exit(f"{folder} is missing; set SCENE_RIRS to the measured responses, or choose a simulated scene")
    if recipe.array == "office":  # one source from each column of a 3 x 3 grid; 8 mics, 9 cm apart
        names = [f"rir_source_{1 + column + 3 * rng.integers(3)}.wav" for column in range(3)]
        return [sf.read(folder / name)[0][:, 5:29:3] for name in names]
    room = rng.integers(1, 4)
    names = [f"RIR_SimRoom{room}_{rng.choice(['near', 'far'])}_Angl{side}.wav" for side in "AB"]
    responses = [sf.read(folder / name)[0] for name in names]
    return [response[np.argmax(np.abs(response[:, 0])) - 80 :] for response in responses]


def talk_at_once(recipe: Recipe, rng: np.random.Generator) -> list[Span]:
    """Everyone talks throughout; "sentences" imitates joined TIMIT files, about 3 s each with quiet ends."""
    if recipe.style == "nonstop":
        return [(talker, 0.0, recipe.duration_s) for talker in range(recipe.n_talkers)]
    turns = []
    for talker in range(recipe.n_talkers):
        start = rng.uniform(0, 0.3)
        while start < recipe.duration_s - 0.1:
            stop = min(start + rng.uniform(1.8, 3.6), recipe.duration_s)
            turns.append((talker, start, stop))
            start = stop + rng.uniform(0.25, 0.55)
    return turns


def take_turns(recipe: Recipe, rng: np.random.Generator) -> list[Span]:
    """Turns of 3-9 s that overlap by up to 3 s or leave a pause.

    Talkers join one by one. With three or more, talker 0 is silent from 15% to 75% of the scene.
    """
    n, end = recipe.n_talkers, recipe.duration_s
    turns: list[Span] = []
    start, free_at = 1.0, np.zeros(n)
    while start < end - 3:
        away = n > 2 and 0.15 * end < start < 0.75 * end
        ready = [t for t in range(int(away), n) if free_at[t] < start and (not turns or t != turns[-1][0])]
        if ready:
            longest_silent = min(ready, key=lambda t: free_at[t])
            talker = longest_silent if len(turns) < n or rng.random() < 0.5 else int(rng.choice(ready))
            stop = min(start + rng.uniform(3, 9), end)
            turns.append((talker, start, stop))
            free_at[talker] = stop
            start = max(start + 2, stop + rng.uniform(-3, 1))
        else:
            start += 0.5
    return turns


def speak(folder: Path, spans: list[tuple[float, float]], n_samples: int, rng: np.random.Generator) -> np.ndarray:
    files = sorted(folder.rglob("*.flac"))
    return in_turns(np.concatenate([sf.read(files[i])[0] for i in rng.permutation(len(files))]), spans, n_samples)


def in_turns(speech: np.ndarray, spans: list[tuple[float, float]], n_samples: int) -> np.ndarray:
    """``speech`` (any length,) dealt out over the spans, with 10 ms fades, and silence between them."""
    dry, used = np.zeros(n_samples), 0
    for start_s, end_s in spans:
        index = np.arange(int(start_s * RATE), int(end_s * RATE))
        fade = np.minimum(1, np.minimum(index - index[0], index[-1] - index) / 160)
        dry[index] = fade * speech.take(used + np.arange(len(index)), mode="wrap")
        used += len(index)
    return dry


def diffuse_noise(mics: np.ndarray, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Unit-power pink noise that arrives as plane waves from 32 random directions."""
    hertz = np.fft.rfftfreq(n_samples, 1 / RATE)
    spectrum = np.zeros((len(hertz), len(mics)), dtype=np.complex64)
    for direction in rng.standard_normal((32, 3)):
        lead_s = mics @ direction / np.linalg.norm(direction) / 343.0
        wave = rng.standard_normal(2 * len(hertz)).astype(np.float32).view(np.complex64)
        phase = (2 * np.pi * np.outer(hertz, lead_s)).astype(np.float32)
        spectrum += wave[:, None] * (np.cos(phase) + 1j * np.sin(phase))
    noise = np.fft.irfft(spectrum / np.sqrt(np.maximum(hertz, 100))[:, None], n_samples, axis=0)
    return noise / noise.std()


def write(scene: Scene, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    sf.write(folder / "mixture.wav", scene.mixture, RATE, "FLOAT")
    sf.write(folder / "references.wav", scene.images[:, :, 0].T, RATE, "FLOAT")
    mics = None if scene.mics_m is None else scene.mics_m.tolist()
    truth = {"turns": scene.turns, "mics_m": mics, "azimuths_deg": scene.azimuths_deg}
    if scene.tracks:
        truth["tracks"] = {"step_s": scene.tracks.step_s, "azimuths_deg": scene.tracks.azimuths_deg.round(1).tolist()}
    (folder / "scene.json").write_text(json.dumps(truth, indent=1))
