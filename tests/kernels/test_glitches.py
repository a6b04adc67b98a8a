import numpy as np

from streamsep._kernels.glitches import find_spikes, has_flat_run


def test_spikes_are_those_that_plain_numpy_finds():
    rng = np.random.default_rng(0)
    audio = rng.standard_normal((3, 20_000), np.float32)
    audio[:, rng.integers(20_000, size=60)] += rng.uniform(0, 30, (3, 60))
    audio[:, [2, 19_996]] += 50
    bends, plain = np.abs(np.diff(audio, 2)), []
    for first in range(0, bends.shape[1], 256):
        own = bends[0, first : first + 256]
        peak = first + own.argmax()
        near, around = bends[:, max(peak - 3, 0) : peak + 4], bends[:, max(peak - 128, 0) : peak + 126]
        if own.max() > 8 * own.sum() / 256 and (near.max(axis=1) > 8 * around.mean(axis=1)).all():
            plain.append(peak)
    peaks = np.empty(80, int)
    assert 5 < len(plain) < 40
    assert peaks[: find_spikes(audio, 256, 3, 4, 8.0, peaks)].tolist() == plain


def test_a_run_is_flat_only_if_all_of_it_is():
    audio = np.random.default_rng(0).standard_normal((3, 128), np.float32)
    audio[2, 96:127] = 0.5
    assert not has_flat_run(audio, 32, 1e-4)
    audio[2, 127] = 0.50001
    assert has_flat_run(audio, 32, 1e-4)
