"""Echo cancellation with no delay: samples are cleaned as they come, and the filters learn after each hop."""

from collections.abc import Sequence

import numpy as np

from streamsep._channels.intake import N_HOP
from streamsep._kernels import tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.loudspeaker import subtract_echo
from streamsep._kernels.short_fft import Transformer
from streamsep._loudspeaker.amplifier import N_TERMS, Amplifier
from streamsep._loudspeaker.frames import EMPHASIS, N_FRAME, N_PARTITIONS, NO_WINDOW, WINDOW
from streamsep._loudspeaker.learner import Learner
from streamsep._loudspeaker.path import History, Path
from streamsep._loudspeaker.suppressor import Novelty, Suppressor, cuts_for
from streamsep._types import Complexes, Floats

# A block is left uncancelled if its energy would grow by more than this factor, which a stale echo path does and a true
# one seldom does.
MOST_GROWTH = 4.0
# While the mean suppression is below this, only every other frame is learned from. Frames overlap, so it costs under 1
# dB.
REST_BELOW = 0.1
_N_RINGING = N_PARTITIONS + 2  # hops after which no frame holds any echo of a sound


class Canceller:
    """The echo canceller, at the analysis rate. Call ``cancel`` until a hop is full, and then ``end_hop``.

    Args:
        n_played: How many channels the loopback has.
    """

    def __init__(self, n_mics: int, n_played: int) -> None:
        self._transformer = Transformer()
        self._path, self._amplifier = Path(n_mics, n_played, self._transformer), Amplifier(n_played)
        self._learner = Learner(n_mics, n_played)
        self._novelty, self._suppressor = Novelty(), Suppressor(n_mics, self._transformer)
        self._heard = np.zeros((n_mics, N_FRAME), np.float32)  # the last hop and this one, as are the next two
        self._echo = np.zeros((n_mics, N_FRAME), np.float32)
        self._terms = np.zeros((N_TERMS, n_played, N_FRAME), np.float32)
        self._ahead = np.zeros((n_played, N_FRAME), np.float32)  # the last hop that was played, and silence
        self._shifted, self._history = tiles.zeros(n_played, WIDTH + N_HOP), History(N_TERMS, n_played)
        self._n_filled, self._n_silent_hops = N_HOP, _N_RINGING
        self._may_rest = False

    def cancel(self, heard: Floats, played: Floats) -> Floats:
        """Subtract the echo of ``played`` (n_played, n_samples) from whole blocks of ``heard`` (n_mics, n_samples)."""
        start, self._n_filled = self._n_filled, self._n_filled + heard.shape[1]
        heard, played = np.ascontiguousarray(heard, np.float32), np.ascontiguousarray(played)
        amplifier, out = self._amplifier, np.empty_like(heard)
        subtract_echo(
            heard, played, start, amplifier.peaks, amplifier.weights, self._path.head, MOST_GROWTH,
            self._terms, self._shifted, self._heard, self._echo, out,
        )  # fmt: skip
        return out

    def end_hop(self, mics: Sequence[int]) -> Floats:
        """Adapt on the healthy ``mics``. Returns the previous hop (n_mics, N_HOP) after residual echo suppression."""
        self._n_silent_hops = 0 if self._terms[0, :, N_HOP:].any() else self._n_silent_hops + 1
        if self._n_silent_hops > _N_RINGING:
            hop = self._suppressor.pass_on(self._heard, mics)
        else:
            is_muted = not self._heard[:, N_HOP:].any()  # a mute button, or a gap: the path is still there
            left = self._heard if is_muted else self._heard - self._echo
            self._history.push(self._transformer.spectra(self._terms, NO_WINDOW))
            played = self._emphasised(self._terms[0])
            self._learner.hear(played)
            cuts = None if is_muted else self._learn_if_due(left, list(mics), self._novelty.shares(played))
            self._predict()
            hop = self._suppressor.process(left, mics, cuts)
        self._heard[:, :N_HOP], self._n_filled = self._heard[:, N_HOP:], N_HOP
        return hop

    def forget_sound(self) -> None:
        """Clear the audio buffers but keep what was learned. Call it between hops, before discontinuous audio."""
        for sound in (self._heard, self._echo, self._terms, self._history.now):
            sound[:] = 0
        self._learner.forget_sound()

    def _emphasised(self, frames: Floats) -> Complexes:
        return self._transformer.spectra(frames, WINDOW, EMPHASIS)

    def _errors(self, left: Floats, mics: list[int]) -> Complexes:
        errors = self._emphasised(left)
        if len(mics) < len(left):
            errors[[mic for mic in range(len(left)) if mic not in mics]] = 0
        return errors

    def _learn_if_due(self, left: Floats, mics: list[int], novel: Floats) -> Floats | None:
        """Adapt, and return the suppressor's cuts. While little echo is left, every other frame is skipped (None)."""
        if self._may_rest:
            self._may_rest = False
            return None
        cuts = cuts_for(self._learn(left, mics), novel)
        self._may_rest = bool(np.minimum(cuts, 1).sum() < REST_BELOW * len(cuts))
        return cuts

    def _learn(self, left: Floats, mics: list[int]) -> Floats:
        """Adapt, and return the share of each bin of the residual ``left`` (n_mics, N_FRAME) that is probably echo."""
        errors = self._errors(left, mics)
        trust = self._learner.weigh(errors, len(mics))
        loudest = max(mics, key=np.vecdot(self._echo, self._echo).tolist().__getitem__)
        echoes = self._emphasised(self._path.echoes_at(loudest, self._history))
        correction = self._amplifier.learn(echoes, errors[loudest], trust)
        if correction.jump:
            errors = self._errors(self._heard - self._echo * correction.jump, mics)
        gains = self._learner.step(errors, len(mics), correction.volumes, self._path.spectra[loudest])
        self._path.change(correction.volumes, gains, errors)
        shares: Floats = self._learner.expected.ravel() * trust + correction.shares
        return shares

    def _predict(self) -> None:
        """With the updated path, recompute this hop's echo, and the part of the next hop's that is already played."""
        self._terms[..., :N_HOP] = self._terms[..., N_HOP:]
        self._ahead[:, :N_HOP] = self._terms[0, :, N_HOP:]
        self._echo = self._path.echo(self._history, self._transformer.spectra(self._ahead, NO_WINDOW))
