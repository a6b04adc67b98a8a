"""Word error rate before and after separation, with pocketsphinx: python -m bench.wer

LibriSpeech readers talk over each other without pause in a simulated room. After a warm-up that live separation needs
and that is scored in no condition, each reads whole utterances, which are cut out at their known times and recognised
one by one. Streams are matched to readers by SI-SDR; a reader without a stream loses every word. The recogniser was
not made for echoing rooms, so read the figures against the row "alone in the room". More --seeds narrow the intervals.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import jiwer
import numpy as np
import soundfile as sf
from pocketsphinx import Decoder
from scipy.signal import fftconvolve

import streamsep
from bench import scenes
from bench.report import report
from bench.scenes import RATE
from bench.scoring import WARM_UP_S, match, seed_range

MARGIN = RATE // 10  # keeps the last word's echo
SHORTEST_S = 2  # shorter utterances are mostly their own silence
MAX_ACTIVE_MODELS = 3000  # a tenth of the recogniser's default, which searches a mixture twice as long


@dataclass(frozen=True)
class Utterance:
    talker: int
    span: slice
    text: str


def transcripts(folder: Path) -> dict[Path, str]:
    """From LibriSpeech's own layout, or from a flat folder for each reader."""
    texts = {}
    for listing in sorted(folder.rglob("*.txt")):
        for name, _, text in (line.partition(" ") for line in listing.read_text(encoding="utf-8").splitlines()):
            if (path := listing.with_name(f"{name}.flac")).exists():
                texts[path] = text.lower()
    return texts


def read_aloud(
    talker: int, folder: Path, warm_up_s: float, scored_s: float, rng: np.random.Generator
) -> tuple[np.ndarray, list[Utterance]]:
    """Dry speech: as many whole utterances as fit into ``scored_s``, with the reader's other ones before and after."""
    texts = transcripts(folder)
    paths = [list(texts)[index] for index in rng.permutation(len(texts))]
    start = round(warm_up_s * RATE)
    n_samples = start + round(scored_s * RATE) + MARGIN
    scored, others, utterances = [], [], []
    for path in paths:
        if SHORTEST_S * RATE <= (length := sf.info(path).frames) <= n_samples - MARGIN - start:
            utterances.append(Utterance(talker, slice(start, start + length + MARGIN), texts[path]))
            scored.append(sf.read(path)[0])
            start += length
        elif sum(map(len, others)) < n_samples:
            others.append(sf.read(path)[0])
    filler = np.resize(np.concatenate(others or scored), n_samples)
    before, after = np.split(filler, [round(warm_up_s * RATE)])
    return np.concatenate([before, *scored, after])[:n_samples], utterances


def conditions(arguments: argparse.Namespace, seed: int) -> tuple[dict[str, dict[int, np.ndarray]], list[Utterance]]:
    """What the recogniser is given for each talker, in each condition."""
    rng = np.random.default_rng(seed)
    recipe = scenes.Recipe(arguments.array, arguments.talkers, arguments.t60, 0)
    folders = scenes.readers(recipe.n_talkers)
    chosen = rng.choice(len(folders), recipe.n_talkers, replace=False)
    dry, images, utterances = {}, [], []
    for talker, azimuth_deg in enumerate(scenes.spread_azimuths(recipe, rng)):
        dry[talker], own = read_aloud(talker, folders[chosen[talker]], arguments.warm_up, arguments.seconds, rng)
        response = scenes.simulated_response(recipe, azimuth_deg, 1.0)
        image = fftconvolve(dry[talker][:, None], response, axes=0)[: len(dry[talker])]
        images.append(image * scenes.SPEECH_RMS / image[:, 0].std())
        utterances += own
    noise = scenes.SPEECH_RMS * 10 ** (-scenes.SENSOR_SNR_DB / 20) * rng.standard_normal(images[0].shape)
    mixture = (sum(images) + noise).astype(np.float32)

    heard = {
        "clean": dry,
        "alone in the room": {talker: image[:, 0] + noise[:, 0] for talker, image in enumerate(images)},
        "mixture": dict.fromkeys(dry, mixture[:, 0]),
    }
    scored = slice(round(arguments.warm_up * RATE), None)
    for causal in (False, True):
        for masking in (True, False):
            separation = streamsep.separate(mixture, RATE, streamsep.Settings(masking=masking), causal=causal)
            streams = list(separation.speakers.values())
            pairs = match([image[scored, 0] for image in images], [stream[scored] for stream in streams])
            name = f"{'causal' if causal else 'whole file'}, {'with' if masking else 'without'} masking"
            heard[name] = {talker: streams[index] for talker, index in pairs.items()}
    return heard, utterances


def recognise(decoder: Decoder, audio: np.ndarray) -> str:
    pcm = (audio * 30_000 / max(np.abs(audio).max(), 1e-9)).astype(np.int16)
    decoder.reinit_feat()  # or one condition's noise estimate would carry over into the next
    decoder.start_utt()
    decoder.process_raw(pcm.tobytes(), full_utt=True)
    decoder.end_utt()
    return decoder.hyp().hypstr if decoder.hyp() else ""


def summarise(name: str, results: list[dict]) -> dict:
    """With a 90% interval from resampling the utterances."""
    errors, words = (np.array([result[key] for result in results]) for key in ("errors", "words"))
    draws = np.random.default_rng(0).integers(len(results), size=(2000, len(results)))
    low, high = 100 * np.percentile(errors[draws].sum(axis=1) / words[draws].sum(axis=1), [5, 95])
    rate = 100 * errors.sum() / words.sum()
    return {"condition": name, "WER %": rate, "90% interval": f"{low:.0f}-{high:.0f}", "words": int(words.sum())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=seed_range, default=range(2), help="one scene each, as in 0-9")
    parser.add_argument("--seconds", type=float, default=15, help="the most that is scored of each talker in a scene")
    parser.add_argument("--warm-up", type=float, default=WARM_UP_S, metavar="SECONDS")
    parser.add_argument("--talkers", type=int, default=2)
    parser.add_argument("--array", choices=scenes.ARRAYS, default="line8")
    parser.add_argument("--t60", type=float, default=0.16, metavar="SECONDS")
    arguments = parser.parse_args()

    decoder = Decoder(samprate=RATE, loglevel="FATAL", maxhmmpf=MAX_ACTIVE_MODELS)
    results: dict[str, list[dict]] = {}
    for seed in arguments.seeds:
        heard, utterances = conditions(arguments, seed)
        for name, signals in heard.items():
            for utterance in utterances:
                signal = signals.get(utterance.talker)
                text = "" if signal is None else recognise(decoder, signal[utterance.span])
                counts = jiwer.process_words(utterance.text, text)
                errors = counts.substitutions + counts.deletions + counts.insertions
                result = {"seed": seed, "said": utterance.text, "heard": text}
                results.setdefault(name, []).append(result | {"errors": errors, "words": len(utterance.text.split())})
    if not results:
        parser.error("no utterance is that short; raise --seconds")
    title = f"{arguments.talkers} talkers at 1 m from {arguments.array}, T60 {arguments.t60} s"
    report("wer", {title: [summarise(name, rows) for name, rows in results.items()]}, utterances=results)


if __name__ == "__main__":
    main()
