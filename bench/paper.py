"""The paper's experiments again: its counting curve (section IV) and both of its tables.

    python -m bench.paper
    python -m bench.paper --count-trials 100 --trials 20    the paper's own numbers of trials

The paper used TIMIT and measured rooms, and started its multichannel NMF from partly separated speech. Here the
speech is LibriSpeech, the rooms are simulated, and NMF starts blind. It is ILRMA, the multichannel NMF with one
transfer function per talker, on the principal components of all microphones. --nmf fastmnmf2 takes the full-rank
model instead, at minutes per trial. As in the paper, the tables give every method the true number of talkers.
"""

import argparse
from functools import cache

import numpy as np
import pyroomacoustics as pra
from matplotlib.figure import Figure

from bench.simulation import scenes
from bench.tools import report, scoring
from streamsep import paper

THRESHOLDS = np.round(np.arange(0.09, 0.1601, 0.005), 3)  # the range of the paper's figure
ORACLE_DOMINANCE = {2: 0.95, 3: 0.9, 4: 0.8}  # gamma, by the number of talkers
NMF_ITERATIONS = 30
FIRST_SEED = 100
TABLES = {
    "By number of talkers, T60 360 ms (SIR / SDR in dB)": ("paper-2-360", "paper-3-360", "paper-4-360"),
    "By reverberation time, 3 talkers (SIR / SDR in dB)": ("paper-3-160", "paper-3-360", "paper-3-610"),
}


def counting_curve(n_trials: int, duration_s: float) -> list[dict[str, float]]:
    right = {}
    for n_talkers in (1, 2, 3):
        mixtures = (scenes.make(f"paper-{n_talkers}-360", FIRST_SEED + n, duration_s).mixture for n in range(n_trials))
        trials = [paper.estimate_mixing(paper.stft(mixture)).eigenvalues for mixture in mixtures]
        right[n_talkers] = [np.mean([paper.count_speakers(e, t) == n_talkers for e in trials]) for t in THRESHOLDS]
    return [
        {"threshold": f"{threshold:.3f}", **{f"J={n}": shares[i] for n, shares in right.items()}}
        | {"all": np.mean([shares[i] for shares in right.values()])}
        for i, threshold in enumerate(THRESHOLDS)
    ]


def ideal_rtfs(images: list[np.ndarray]) -> np.ndarray:
    """From the spectra of each talker alone (equation 28)."""
    return np.concatenate([paper.estimate_rtfs(image, np.ones((len(image), 1), bool)) for image in images])


def semi_ideal_rtfs(spectra: np.ndarray, images: list[np.ndarray]) -> np.ndarray:
    """From the mixture, in the frames that each talker truly dominates (equation 29)."""
    energy = np.stack([np.sum(np.abs(image[:, 0]) ** 2, axis=1) for image in images], axis=1)
    shares = energy / np.maximum(energy.sum(axis=1, keepdims=True), 1e-20)
    return paper.estimate_rtfs(spectra, paper.dominated_frames(shares, ORACLE_DOMINANCE[len(images)]))


def ilrma(spectra: np.ndarray, n_talkers: int) -> np.ndarray:
    """Takes and gives (n_frames, n_bins, n_channels), as pyroomacoustics does."""
    by_bin = spectra.transpose(1, 0, 2).astype(np.complex128)
    _, axes = np.linalg.eigh(by_bin.mT @ by_bin.conj())
    principal = (by_bin @ axes[:, :, -n_talkers:].conj()).transpose(1, 0, 2)
    talkers = pra.bss.ilrma(principal, n_iter=NMF_ITERATIONS, proj_back=False)
    return talkers * pra.bss.projection_back(talkers, spectra[:, :, 0]).conj()


def fastmnmf2(spectra: np.ndarray, n_talkers: int) -> np.ndarray:
    return pra.bss.fastmnmf2(spectra, n_src=n_talkers, n_iter=NMF_ITERATIONS)


BASELINES = {"ilrma": ilrma, "fastmnmf2": fastmnmf2}


def trial(name: str, seed: int, duration_s: float, nmf: str) -> dict[str, dict[str, float]]:
    scene = scenes.make(name, seed, duration_s)
    spectra, images = paper.stft(scene.mixture), [paper.stft(image) for image in scene.images]
    np.random.seed(seed)  # noqa: NPY002 - pyroomacoustics draws its start from the global generator
    separated = {
        "ideal": paper.unmix(spectra, ideal_rtfs(images)),
        "semi-ideal": paper.unmix(spectra, semi_ideal_rtfs(spectra, images)),
        "proposed": paper.unmix(spectra, paper.estimate_mixing(spectra, len(images)).rtfs),
        f"NMF ({nmf})": BASELINES[nmf](spectra.mT, len(images)).mT,
    }
    return {method: scoring.judge(scene, paper.istft(out, len(scene.mixture)).T) for method, out in separated.items()}


def table_row(name: str, trials: list[dict[str, dict[str, float]]]) -> dict[str, str]:
    means = {method: scoring.mean_of([each[method] for each in trials]) for method in trials[0]}
    return {"scene": name} | {method: f"{mean['sir']:.1f} / {mean['sdr']:.1f}" for method, mean in means.items()}


def plot_counting(curve: list[dict[str, float]]) -> None:
    figure = Figure(figsize=(5, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot(THRESHOLDS, [100 * row["all"] for row in curve], marker="o")
    axes.set(xlabel="Threshold on the eigenvalue ratio", ylabel="Counted right, %")
    axes.grid(alpha=0.3)
    figure.savefig(report.result_path("paper-counting.png"), dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count-trials", type=int, default=10, help="for each number of talkers (default 10)")
    parser.add_argument("--trials", type=int, default=3, help="for each row of the tables (default 3)")
    parser.add_argument("--nmf", choices=BASELINES, default="ilrma", help="the baseline (default ilrma)")
    parser.add_argument("--duration-s", type=float, default=20, help="of each scene (default 20, as in the paper)")
    options = parser.parse_args()

    @cache
    def trials_of(name: str) -> list[dict[str, dict[str, float]]]:
        return [trial(name, FIRST_SEED + n, options.duration_s, options.nmf) for n in range(options.trials)]

    tables, every_trial = {}, {}
    if options.count_trials > 0:
        tables["Share counted right"] = curve = counting_curve(options.count_trials, options.duration_s)
        plot_counting(curve)
    if options.trials > 0:
        tables |= {title: [table_row(name, trials_of(name)) for name in names] for title, names in TABLES.items()}
        every_trial = {name: trials_of(name) for names in TABLES.values() for name in names}
    report.report("paper", tables, options=vars(options), trials=every_trial)


if __name__ == "__main__":
    main()
