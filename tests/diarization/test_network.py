import numpy as np
import pytest

from streamsep._diarization import network


@pytest.mark.parametrize(("name", "n_each", "n_trailing"), [("link", 30, 3), ("affinity", 20, 4)])
def test_the_quick_way_for_pairs_gives_what_the_fitted_perceptron_does(name, n_each, n_trailing):
    rng, weights, (first, second) = np.random.default_rng(0), network.fitted(name), network.all_pairs(7)
    n_leading = len(weights["mean"]) - 2 * n_each - n_trailing
    leading, each, trailing = (
        rng.standard_normal(shape, np.float32) for shape in ((21, n_leading), (7, n_each), (21, n_trailing))
    )
    pairs = network.Pairs(leading, each, first, second, trailing)
    expected = network.perceptron(weights, pairs.stacked())[:, 0]
    np.testing.assert_allclose(network.on_pairs(name, pairs), expected, atol=1e-4 * np.abs(expected).max())
