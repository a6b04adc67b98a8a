"""The covariance of the microphones' phases over each tile. ``tiles`` gives the layouts."""

from streamsep._kernels import cores, tiles
from streamsep._kernels.jit import kernel
from streamsep._kernels.lanes import above, abs2, load, spread, sqrt, store, total
from streamsep._kernels.matrix import add_scaled, outer
from streamsep._types import Floats, Integers

_FAINTEST = 1e-18  # a bin's power, so that digital silence has no phase


def phase_covariances(
    spectra: Floats,
    rows: Integers,
    echo_below: float,
    powers: Floats,
    times: Integers,
    onsets: Floats,
    echoes: Floats,
) -> None:
    """For consecutive frames of some rows of ``spectra``, as packed matrices that have no lanes.

    Args:
        powers: (n_tiles, lag, WIDTH), a ring by ``times``. Each frame is compared with the one that it replaces.
        onsets: (n_tiles, n_slots, len(rows)**2). A ring of the frames' bins, each as far as its power has risen.
        echoes: (n_tiles, 1, len(rows)**2). The bins whose power fell to under ``echo_below`` of it are added.
    """

    def work(part: slice) -> None:
        scratch = tiles.empty(len(rows), 2), tiles.empty(2, len(rows) ** 2)
        _phase_covariances(spectra[part], rows, echo_below, powers[part], times, *scratch, onsets[part], echoes[part])

    cores.share(work, len(spectra), cores.LIGHT_PIECE)


@kernel
def _phase_covariances(
    spectra: Floats, rows: Integers, echo_below: float, powers: Floats, times: Integers, phases: Floats,
    matrices: Floats, onsets: Floats, echoes: Floats,
) -> None:  # fmt: skip
    product, summed = matrices[0], matrices[1]
    for tile in range(len(spectra)):
        for i in range(len(summed)):
            store(summed, (i,), spread(0))
        for frame in range(len(times)):
            before, now = load(powers, (tile, times[frame] % powers.shape[1])), spread(0)
            for i in range(len(rows)):
                value = load(spectra, (tile, frame, rows[i]))
                power = abs2(value) + _FAINTEST
                store(phases, (i,), value * (1 / sqrt(power)))
                now += power
            outer(phases, product)
            rise, slot = now / (now + before), times[frame] % onsets.shape[1]
            for i in range(len(product)):
                onsets[tile, slot, i] = total(load(product, (i,)) * (rise * rise))
            add_scaled(summed, product, above(before * echo_below, now))
            store(powers, (tile, times[frame] % powers.shape[1]), now)
        for i in range(len(summed)):
            echoes[tile, 0, i] += total(load(summed, (i,)))
