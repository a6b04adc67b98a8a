"""A unit of CPU time that carries from one machine to another: AuxIVA on the same audio, in the same run.

python -m bench.tools.yardstick
"""

import time

import numpy as np
import pyroomacoustics as pra
from threadpoolctl import threadpool_limits

from bench.simulation import scenes
from bench.tools.report import report

SCENE, SEED = "party-line8", 115
N_FFT, HOP = 2048, 512


def yardstick(mixture: np.ndarray, rate: int = scenes.RATE) -> float:
    """CPU seconds for each second of ``mixture`` (n_samples, n_mics).

    Only the call to AuxIVA is timed, on one thread: its STFT, or spinning BLAS threads, would flatter us.
    """
    spectra = pra.transform.stft.analysis(mixture.astype(float), N_FFT, HOP, win=pra.hann(N_FFT))
    with threadpool_limits(1):
        started_s = time.process_time()
        pra.bss.auxiva(spectra, n_src=3, n_iter=30)
        return (time.process_time() - started_s) / (len(mixture) / rate)


if __name__ == "__main__":
    report("yardstick", {"AuxIVA": [{"scene": SCENE, "CPU s per s": yardstick(scenes.make(SCENE, SEED).mixture)}]})
