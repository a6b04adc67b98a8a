"""Ordinary meetings, in which nothing is fixed: each seed draws its own array, room, table, people and noise.

People look at whoever spoke last, and not at the array. Often the array is at the table's end, where people sit in
line, and sometimes one of them presents.
"""

import pickle
import tempfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from bench.simulation import conversation, noises, scenes
from bench.simulation.motion import NECK_TO_MOUTH_M, SWAY_M, heading, smooth, steps
from bench.simulation.moving_room import Room, hop_times
from bench.simulation.scenes import RATE, SPEECH_RMS, Scene, Span, circle

STREAM = 78  # keeps these scenes' random numbers apart from any others with the same seed
SEATED_HOP, PRESENTING_HOP = 2048, 512  # samples between two responses
TABLE_M, STANDING_M = 0.78, 1.62  # heights of the array, and of a presenter's mouth
MAKERS = ("conversation", "meeting_room", "motion", "moving_room", "noises")  # the modules that shape a meeting


@dataclass(frozen=True)
class Meeting:
    scene: Scene  # its images are at microphone 0 alone
    about: dict


@dataclass(frozen=True)
class Table:
    middle_m: np.ndarray  # (3,), on the floor
    end_m: float  # from the middle to either end
    seats_m: np.ndarray  # (n_talkers, 3)


def make(seed: int) -> Meeting:
    """It takes seconds to simulate, and is then kept on disk."""
    code = b"".join(Path(__file__).with_name(f"{module}.py").read_bytes() for module in MAKERS)
    path = scenes.CACHE / f"ordinary-{seed}-{zlib.crc32(code + bytes(scenes.SPEECH)):08x}.pickle"
    if not path.exists():
        rng = np.random.default_rng([STREAM, seed])
        turns = conversation.real_turns(rng)
        meeting = stage(conversation.voices(turns, rng), turns, rng)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".part", delete=False) as file:
            pickle.dump(meeting, file)
        Path(file.name).replace(path)
    return pickle.loads(path.read_bytes())


def stage(dry: np.ndarray, turns: list[Span], rng: np.random.Generator) -> Meeting:
    """Put dry voices (n_talkers, n_samples) of about equal level round a table."""
    (n_talkers, n_samples), (array, mics_m) = dry.shape, draw_array(rng)
    t60_s, snr_db = rng.uniform(0.25, 0.75), rng.uniform(10, 28)
    room = Room(rng.uniform([4.6, 5.5, 2.4], [7.5, 9, 3.3]), t60_s, rng)
    table, is_line = draw_table(room.size_m, n_talkers, rng), array.startswith("line")
    is_at_end = is_line or rng.random() < 0.2  # as under a screen
    offset_m = [rng.uniform(-0.2, 0.2), -table.end_m if is_at_end else rng.uniform(-0.5, 0.5), TABLE_M]
    centre_m, angle = table.middle_m + offset_m, rng.uniform(-0.2, 0.2) if is_line else rng.uniform(0, 2 * np.pi)
    placed_m = centre_m + np.outer(mics_m[:, 0], heading(angle)) + np.outer(mics_m[:, 1], heading(angle + np.pi / 2))
    presenter = int(np.argmax(conversation.speech_s(turns))) if rng.random() < 0.25 else -1

    images, azimuths_deg = [], []
    for talker in range(n_talkers):
        hop = PRESENTING_HOP if talker == presenter else SEATED_HOP
        times_s = hop_times(n_samples, hop)
        neck_m, yaw = seated(talker, table.seats_m, turns, times_s, rng)
        if talker == presenter:
            place_m, yaw = presenting(table, times_s, rng)
            neck_m = neck_m - table.seats_m[talker] + place_m
        mouth_m = neck_m + NECK_TO_MOUTH_M * heading(yaw)
        image = room.render(dry[talker], mouth_m, heading(yaw), np.tile(placed_m, (len(times_s), 1, 1)), hop)
        images.append(image * 10 ** (rng.uniform(-4, 4) / 20))
        azimuths_deg.append(float(np.rad2deg(np.angle(complex(*(mouth_m[-1] - centre_m)[:2])) - angle) % 360))
    mixture = sum(images)
    gain = SPEECH_RMS / np.sqrt(np.sum(mixture[:, 0] ** 2) / (RATE * conversation.speech_s(turns).sum()))
    mixture = mixture * gain + SPEECH_RMS * 10 ** (-snr_db / 20) * scenes.diffuse_noise(mics_m, n_samples, rng)
    has_machine, n_clatters = bool(rng.random() < 0.3), int(rng.choice([0, 0, 1, 3]))
    _add_noises(mixture, room, placed_m, has_machine, n_clatters, rng)

    at_reference = np.array([image[:, :1] * gain for image in images], np.float32)
    about = {"array": array, "t60_s": round(t60_s, 2), "snr_db": round(snr_db), "presenter": presenter >= 0}
    about |= {"at_end": bool(is_at_end), "machine": has_machine, "clatter": n_clatters}
    return Meeting(Scene(mixture.astype(np.float32), at_reference, turns, mics_m, azimuths_deg), about)


def draw_array(rng: np.random.Generator) -> tuple[str, np.ndarray]:
    """Its kind, and its microphones (n_mics, 3), about as often as people own each."""
    arrays = {
        "circle4": (0.30, circle(4, rng.uniform(0.032, 0.047))),
        "circle6": (0.12, circle(6, 0.046)),
        "circle7": (0.13, scenes.ARRAYS["uma8"]),
        "circle8": (0.10, circle(8, 0.1)),
        "circle3": (0.08, circle(3, rng.uniform(0.03, 0.1))),
        "line2": (0.10, line(2, rng.uniform(0.05, 0.16))),
        "line4": (0.12, line(4, rng.uniform(0.02, 0.07))),
        "line8": (0.05, line(8, rng.uniform(0.03, 0.08))),
    }
    name = str(rng.choice(list(arrays), p=[chance for chance, _ in arrays.values()]))
    return name, arrays[name][1]


def line(n_mics: int, spacing_m: float) -> np.ndarray:
    return np.outer((np.arange(n_mics) - (n_mics - 1) / 2) * spacing_m, [1.0, 0, 0])


def draw_table(room_m: np.ndarray, n_talkers: int, rng: np.random.Generator) -> Table:
    """It has three chairs along each side, and one at the far end."""
    middle_m = np.append(room_m[:2] / 2 + rng.uniform(-0.4, 0.4, 2), 0)
    half_width_m, pitch_m = rng.uniform(0.75, 1.05), rng.uniform(0.65, 0.95)
    chairs_m = [(side * half_width_m, row * pitch_m) for side in (-1, 1) for row in (-1, 0, 1)] + [(0, 1.7 * pitch_m)]
    taken_m = rng.permutation(chairs_m)[:n_talkers] + rng.normal(0, 0.06, (n_talkers, 2))
    return Table(middle_m, 1.7 * pitch_m, middle_m + np.c_[taken_m, rng.uniform(1.1, 1.3, n_talkers)])


def seated(
    talker: int, seats_m: np.ndarray, turns: list[Span], times_s: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The neck's place and the face's angle at each time, for someone who looks at whoever else spoke last."""
    starts_s, others = zip(*sorted((start_s, who) for who, start_s, _ in turns if who != talker), strict=True)
    looked_at = np.array([others[0], *others])[np.searchsorted(starts_s, times_s)]
    ahead = np.angle(complex(*(seats_m.mean(axis=0) - seats_m[talker])[:2]))
    aside = np.angle(((seats_m[looked_at] - seats_m[talker]) @ [1, 1j, 0]) * np.exp(-1j * ahead))
    yaw = ahead + smooth(0.8 * aside + steps(times_s, (2, 6), lambda: rng.normal(0, 0.3), rng), times_s, 0.25)
    lean_m = smooth(steps(times_s, (10, 40), lambda: rng.normal(0, 1, 3) * [0.08, 0.08, 0.03], rng), times_s, 0.4)
    sway = smooth(rng.standard_normal((len(times_s), 3)), times_s, 0.6)
    return seats_m[talker] + lean_m + sway / sway.std() * SWAY_M, yaw


def presenting(table: Table, times_s: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """As ``seated``, for someone who stands beyond the far end, steps about, and turns to a board."""

    def spot_m() -> np.ndarray:
        return table.middle_m + np.array([rng.uniform(-1.3, 1.3), table.end_m + rng.uniform(0.4, 0.7), STANDING_M])

    place_m = smooth(steps(times_s, (4, 15), spot_m, rng), times_s, 0.8)
    turned = steps(times_s, (2, 7), lambda: rng.choice([-0.5, 0, 0.5, 2.4]), rng)
    return place_m, smooth(turned, times_s, 0.3) - np.pi / 2


def _add_noises(
    mixture: np.ndarray, room: Room, mics_m: np.ndarray, has_machine: bool, n_clatters: int, rng: np.random.Generator
) -> None:
    """In place, and then the differences between the capsules and their own noise."""

    def from_somewhere(sound: np.ndarray) -> np.ndarray:
        response = np.fft.irfft(room.spectrum(noises.somewhere(room.size_m, rng), np.zeros(3), mics_m, 16384)).T
        return signal.oaconvolve(sound[:, None], response, axes=0)[: len(mixture)]

    if has_machine:
        image = from_somewhere(np.resize(noises.read(rng.choice(noises.listing(scenes.NOISES / "fan"))), len(mixture)))
        mixture += image * SPEECH_RMS * 10 ** (-rng.uniform(10, 20) / 20) / image[:, 0].std()
    for kind in rng.permutation(noises.listing(scenes.NOISES / "clatter"))[:n_clatters]:
        image = from_somewhere(noises.now_and_then(kind, len(mixture), rng))
        mixture += image * rng.uniform(2, 8) * SPEECH_RMS / np.abs(image[:, 0]).max()
    for mic in range(1, len(mics_m)):
        mixture[:, mic] = signal.lfilter(np.r_[rng.normal(1, 0.1), rng.normal(0, 0.04, 5)], 1, mixture[:, mic])
    mixture += SPEECH_RMS * 0.01 * rng.standard_normal(mixture.shape)
