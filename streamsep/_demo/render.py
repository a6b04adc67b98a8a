"""Make the files in data/: ``python -m streamsep._demo.render``. Needs the flite synthesiser and pyroomacoustics."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pyroomacoustics as pra  # type: ignore[import-untyped]
import soundfile as sf

from streamsep._demo.scene import DATA, RATE
from streamsep._types import Floats

SENTENCES = {
    "slt": (
        "Hello. I am the first voice, and I sit by the window.",
        "Let me tell you about my garden.",
        "The tomatoes came up early this year, and the beans have climbed over the fence.",
        "Every morning I carry two cans of water up the hill.",
        "By August there will be more than we can eat, so please bring a basket.",
        "The pears will need another month of sunshine.",
    ),
    "rms": (
        "I am the second voice, across the table.",
        "My story is about a night train.",
        "It left the coast at nine, and crossed the mountains in the dark.",
        "I woke up to snow on the glass, and the smell of fresh coffee.",
        "Nobody on board was in a hurry to arrive.",
    ),
    "awb": (
        "And I am the third. Now, let us all talk at once.",
        "Good bread takes only flour, water, salt and patience.",
        "Fold the dough gently, and leave it somewhere warm until it doubles.",
        "Bake it very hot, and listen to the crust as it cools.",
        "The hardest part is waiting to cut the first slice.",
    ),
    "kal16": (
        "Sorry I am late. I am the fourth voice, near the door.",
        "On a clear night you can see the rings of Saturn from my roof.",
        "The telescope is older than I am, and the mirror needs a polish.",
        "Wear a thick coat, and give your eyes twenty minutes to adjust.",
        "Jupiter rises just after midnight.",
    ),
}
BREATH_S = 0.2  # between sentences
SPEECH_BITS = 12  # rounding noise stays below the scene's own, and the files shrink by a third

ROOM_M = (5.5, 4.6, 2.7)
CENTRE_M = np.array([2.6, 2.2, 0.8])  # on a table, off the room's axes of symmetry
T60_S = 0.25  # a furnished meeting room
N_MICS, RADIUS_M = 8, 0.1
SEATS = ((30.0, 1.1), (150.0, 1.2), (265.0, 1.0), (90.0, 1.3))  # azimuth in degrees, distance in metres
MOUTH_ABOVE_ARRAY_M = 0.35


def say(voice: str, sentence: str) -> Floats:
    """One sentence, without the synthesiser's silence around it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sentence.wav")
        subprocess.run(["flite", "-voice", voice, "-t", sentence, "-o", path], check=True)
        speech, rate = sf.read(path)
    if rate != RATE:
        raise SystemExit(f"flite has no {RATE} Hz voice named {voice}")
    loud = np.flatnonzero(np.abs(speech) > 0.01 * np.abs(speech).max())
    return np.asarray(speech[loud[0] : loud[-1] + 1])


def write_voice(index: int, voice: str) -> list[dict[str, object]]:
    parts: list[Floats] = []
    sentences: list[dict[str, object]] = []
    for text in SENTENCES[voice]:
        start, speech = sum(map(len, parts)), say(voice, text)
        sentences.append({"text": text, "start": start, "stop": start + len(speech)})
        parts += [speech, np.zeros(round(BREATH_S * RATE))]
    whole = np.concatenate(parts)
    steps = np.round(whole / np.abs(whole).max() * 0.9 * 2 ** (SPEECH_BITS - 1))
    sf.write(DATA / f"voice-{index}.flac", steps.astype(np.int16) << (16 - SPEECH_BITS), RATE)
    return sentences


def write_response(index: int, mics_m: Floats) -> None:
    azimuth_deg, distance_m = SEATS[index]
    angle = np.deg2rad(azimuth_deg)
    absorption, order = pra.inverse_sabine(T60_S, ROOM_M)
    room = pra.ShoeBox(ROOM_M, fs=RATE, materials=pra.Material(absorption), max_order=order)
    room.add_source(CENTRE_M + np.array([distance_m * np.cos(angle), distance_m * np.sin(angle), MOUTH_ABOVE_ARRAY_M]))
    room.add_microphone_array((CENTRE_M + mics_m).T)
    room.compute_rir()
    response = np.stack([mic[0][: round(T60_S * RATE)] for mic in room.rir], axis=1)
    sf.write(DATA / f"response-{index}.flac", 0.9 * response / np.abs(response).max(), RATE, "PCM_24")


def main() -> None:
    angles = 2 * np.pi * np.arange(N_MICS) / N_MICS
    mics_m = np.round(RADIUS_M * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1), 4) + 0.0
    for index in range(len(SEATS)):
        write_response(index, mics_m)
    index_file = {
        "version": 1,
        "mics_m": mics_m.tolist(),
        "azimuths_deg": [azimuth_deg for azimuth_deg, _ in SEATS],
        "sentences": [write_voice(index, voice) for index, voice in enumerate(SENTENCES)],
    }
    (DATA / "index.json").write_text(json.dumps(index_file, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
