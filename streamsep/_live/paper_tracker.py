"""The paper's method for live input: Algorithm 1 on a sliding window, with ids carried over by RTF."""

import numpy as np

from streamsep import paper
from streamsep._diarization import describe
from streamsep._filtering.design import Room
from streamsep._filtering.plan import RecentActivity, Routing
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.matrix import TINY
from streamsep._live.schedule import Expectation
from streamsep._live.turns import Talk
from streamsep._results import Snapshot, SpeakerInfo
from streamsep._settings import MAX_SPEAKERS, Settings
from streamsep._signal import stft
from streamsep._types import Complexes, Floats

WINDOW_SAMPLES = 20 * stft.RATE  # the length of the paper's recordings
UPDATE_SAMPLES = 2 * stft.RATE
SAME_ABOVE = 0.4  # two RTFs are one speaker's if the mean cosine of their phase differences is at least this
_PHASE_BINS = slice(128, 576)  # 1 to 4.5 kHz; below, all phases are alike


class Identities:
    """Gives the paper's speakers, which come in no order, the ids that they had before."""

    def __init__(self) -> None:
        self._phases: dict[int, Floats] = {}
        self._mics: tuple[int, ...] = ()
        self._n_given = 0

    def name(self, rtfs: Complexes, mics: tuple[int, ...]) -> list[int]:
        if mics != self._mics:
            self._phases, self._mics = {}, mics
        ids: list[int] = []
        for phases in np.angle(rtfs[:, 1:, _PHASE_BINS]):
            fits = {each: np.cos(phases - old).mean() for each, old in self._phases.items() if each not in ids}
            best = max(fits, key=fits.__getitem__, default=None)
            if best is None or (fits[best] < SAME_ABOVE and len(self._phases) < MAX_SPEAKERS):
                self._n_given += 1
                best = self._n_given
            self._phases[best] = phases
            ids.append(best)
        return ids


def describe_mixing(mixing: paper.Mixing, ids: list[int]) -> Snapshot:
    return Snapshot(
        speakers=tuple(SpeakerInfo(each) for each in sorted(ids)),
        eigenvalues=describe.eigenvalue_shares(mixing.eigenvalues),
        simplex=describe.simplex_points(mixing.probabilities, ids),
    )


class PaperTracker:
    """Has the methods of ``Tracker``. Only those who are in the window have a stream, as the paper has no memory."""

    expectation = Expectation()

    def __init__(self, rate: int, mics: tuple[int, ...], settings: Settings) -> None:
        self._mics, self._n_speakers = mics, settings.n_speakers
        self._identities = Identities()
        self.routing, self.snapshot = Routing(), Snapshot()
        self._window: Floats = np.zeros((0, len(mics)), np.float32)
        self._n_new = 0

    def take(self, audio: Floats, mics: tuple[int, ...]) -> None:
        if mics != self._mics:
            self._mics = mics
            self.forget_window()
        self._window = np.concatenate((self._window, audio[mics, :].T))[-WINDOW_SAMPLES:]
        self._n_new += audio.shape[1]

    def miss(self, n_samples: int) -> None:
        """Does nothing, since the paper's method ignores when frames occur."""

    def conclude(self) -> None:
        """Does nothing, since the paper's method finds its speakers together with their filters, in ``room``."""

    def room(self) -> Room | None:
        if self._n_new < UPDATE_SAMPLES:
            return None
        self._n_new = 0
        spectra = stft.stft(self._window)
        mixing = paper.estimate_mixing(spectra, self._n_speakers)
        rtfs = mixing.rtfs[:MAX_SPEAKERS]
        ids = self._identities.name(rtfs, self._mics)
        self.routing = Routing(tuple(ids), tuple(zip(ids, ids, strict=True)))
        self.snapshot = describe_mixing(mixing, ids) if len(ids) == len(mixing.rtfs) else Snapshot()
        if not ids:
            return Room((), self._mics, tiles.zeros(0), tiles.zeros(0))

        # The causal filters are to match what the pseudo-inverse gives on this window.
        outputs = paper.unmix(spectra, rtfs)[..., :-1]
        targets = np.einsum("lmf,ljf->jmf", spectra[..., :-1], outputs.conj()) / len(spectra)
        tiled = tiles.tile_spectra(spectra)
        shares = np.mean(np.abs(outputs) ** 2, axis=0)
        shares = np.vstack([0 * shares[0], shares / (shares.sum(axis=0) + TINY)])
        mixture = hermitian.scatter(tiled, tiles.zeros(len(tiled), len(spectra), 1) + 1 / len(spectra))
        covariances = mixture * tiles.tile(shares)[:, :, None]
        return Room(tuple(ids), self._mics, covariances, 0 * mixture, targets)

    def recent_activity(self, end: int) -> RecentActivity:
        """The paper takes all its speakers to be present."""
        return RecentActivity(np.ones((1, len(self.routing.ids)), bool), end)

    def talk(self, end: int) -> Talk:
        """The paper does not say who talks when."""
        return Talk({}, end=end)

    def forget_window(self) -> None:
        self._window = np.zeros((0, len(self._mics)), np.float32)
        self._n_new = 0
