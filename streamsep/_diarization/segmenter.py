"""From a stream of audio to a growing table of segments."""

import numpy as np

from streamsep._diarization import proposals
from streamsep._diarization.features import FeatureExtractor, Frames
from streamsep._diarization.layout import HOP, N_BANDS, Layout
from streamsep._diarization.proposals import LEAD_FRAMES, WINDOW_FRAMES
from streamsep._diarization.segments import Segments, Window, appended
from streamsep._signal.whitening import Change
from streamsep._types import Floats, Integers


class Segmenter:
    """Frames wait in the open window until it is full. Then it is cut into its final segments, and the next opens.

    Attributes:
        segments: The segments of the closed windows.
        windows: The closed windows, oldest first. The caller may remove old ones that it no longer needs.
        now: How many frames there have been.
    """

    def __init__(self, n_mics: int) -> None:
        self.extractor = FeatureExtractor(n_mics)
        self.segments = Segments.none(self.layout)
        self.windows: list[Window] = []
        self.now = 0
        self._frames: Frames | None = None  # the lead (the last window's final frames), then the open window
        self._lead_shares: Floats = np.zeros((0, 0), np.float32)
        self._products: Floats = np.zeros((2, N_BANDS, 0, 0), np.float32)  # cached correlations of those frames

    @property
    def layout(self) -> Layout:
        return self.extractor.layout

    @property
    def n_open(self) -> int:
        return self._frames.n_frames - len(self._lead_shares) if self._frames else 0

    def push(self, audio: Floats) -> None:
        """Take audio as ``FeatureExtractor.push`` does."""
        while audio.shape[1] > HOP:
            n_frames = min(audio.shape[1] // HOP - 1, WINDOW_FRAMES - self.n_open)
            frames, change = self.extractor.push(audio[:, : (n_frames + 1) * HOP])
            if change:
                self._rewhiten(change, self.layout)
            self._frames = self._frames.then(frames) if self._frames else frames
            self.now, audio = self.now + n_frames, audio[:, n_frames * HOP :]
            if self.n_open == WINDOW_FRAMES:
                self.close()

    def as_it_stands(self) -> tuple[Segments, list[Window]]:
        """The segments and the windows, with the open window as it would be cut now."""
        if not (frames := self._frames) or not self.n_open:
            return self.segments, list(self.windows)
        n_lead, products = len(self._lead_shares), self._correlate(frames)
        affinity = proposals.affinities(frames, products, self.layout.n_mics)
        cut = proposals.cut(affinity[n_lead:, n_lead:])
        window = Window(self.now - self.n_open, frames.part(slice(n_lead, None)), *cut)
        segments = appended(self.segments, window, self._lead_shares, products, affinity, self.layout)
        return segments, [*self.windows, window]

    def close(self) -> None:
        """Cut the open window for good, however short it is."""
        if self.n_open:
            self.segments, self.windows = self.as_it_stands()
            last, lead = self.windows[-1], slice(-LEAD_FRAMES, None)
            self._frames, self._lead_shares, self._products = (
                last.frames.part(lead),
                last.shares[lead],
                self._products[..., :0, :0],
            )

    def sum_up(self, members: Floats) -> None:
        """Replace the table by ``Segments.combined``."""
        last = members[len(members) - self._lead_shares.shape[1] :]
        self.segments, self._lead_shares = self.segments.combined(members), self._lead_shares @ last

    def forget_window(self) -> None:
        """Drop the open window, as after a failure."""
        self._frames, self._lead_shares, self._products = None, self._lead_shares[:0, :0], self._products[..., :0, :0]

    def keep_mics(self, rows: Integers) -> None:
        """Go on with other microphones, given as for ``tiles.select_mics``."""
        self.close()
        self.forget_window()
        old = self.layout
        self._rewhiten(self.extractor.keep_mics(rows), old)

    def _correlate(self, frames: Frames) -> Floats:
        """Correlate all pairs of frames. Only the rows of new frames are computed; the rest are cached."""
        n_known = self._products.shape[2]
        rows = self.layout.correlate(frames.vectors[n_known:], frames.vectors)
        products = np.empty((2, N_BANDS, frames.n_frames, frames.n_frames), np.float32)
        products[..., :n_known, :n_known], products[..., n_known:, :], products[..., n_known:] = (
            self._products,
            rows,
            rows.mT,
        )
        self._products = products
        return products

    def _rewhiten(self, change: Change, old: Layout) -> None:
        """Convert all stored vectors to a changed whitener. The correlations in the table are not recomputed."""
        carry = old.carrier(change, self.layout)
        self.segments = self.segments._replace(vectors=carry(self.segments.vectors))
        self.windows = [
            each._replace(frames=each.frames._replace(vectors=carry(each.frames.vectors))) for each in self.windows
        ]
        if self._frames:
            self._frames, self._products = (
                self._frames._replace(vectors=carry(self._frames.vectors)),
                self._products[..., :0, :0],
            )
