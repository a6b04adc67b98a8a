"""Echo cancellation with no delay: samples are cleaned as they come, and the filters learn after each hop."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from streamsep._channels.intake import N_HOP
from streamsep._filtering.plan import N_BLOCK
from streamsep._kernels.loudspeaker import subtract_echo
from streamsep._loudspeaker.amplifier import N_TERMS, Amplifier
from streamsep._loudspeaker.frames import N_BINS, N_FRAME, N_PARTITIONS, push, spectra_of
from streamsep._loudspeaker.learner import Learner
from streamsep._loudspeaker.path import Path
from streamsep._loudspeaker.suppressor import Novelty, Suppressor, cuts_for
from streamsep._types import Floats

MOST_GROWTH = 4.0  # of a block's energy. Taking a true echo from a voice seldom does that; a stale path does
REST_BELOW = 0.1  # the mean cut. Then every other frame is enough: they overlap, and it costs under 1 dB
_N_RINGING = N_PARTITIONS + 2  # hops after which no frame holds any echo of a sound


class Canceller:
    """At the analysis rate. Call ``cancel`` until a hop is full, and then ``end_hop``.

    Args:
        n_played: How many channels the loopback has.
    """

    def __init__(self, n_mics: int, n_played: int) -> None:
        self._path, self._amplifier = Path(n_mics, n_played), Amplifier(n_played)
        self._learner = Learner(n_mics, n_played)
        self._novelty, self._suppressor = Novelty(), Suppressor(n_mics)
        self._heard = np.zeros((n_mics, N_FRAME), np.float32)  # the last hop and this one, as are the next two
        self._echo = np.zeros((n_mics, N_FRAME), np.float32)
        self._terms = np.zeros((n_played, N_TERMS, N_FRAME), np.float32)
        self._history = np.zeros((n_played, N_TERMS, N_PARTITIONS + 1, N_BINS), np.complex64)
        self._n_filled, self._n_silent_hops = N_HOP, _N_RINGING
        self._may_rest = False

    def cancel(self, heard: Floats, played: Floats) -> Floats:
        """Whole blocks of the microphones (n_mics, n_samples) without the echo of (n_played, n_samples)."""
        start, self._n_filled = self._n_filled, self._n_filled + heard.shape[1]
        self._heard[:, start : self._n_filled] = heard
        self._amplifier.play(np.ascontiguousarray(played), start, self._terms)
        out = np.empty(heard.shape, np.float32)
        subtract_echo(self._heard, start, self._terms, self._path.head, self._echo, N_BLOCK, MOST_GROWTH, out)
        return out

    def end_hop(self, mics: Sequence[int]) -> Floats:
        """Learn from the healthy microphones. Gives the hop before this one (n_mics, N_HOP), cleaner than it was."""
        self._n_silent_hops = 0 if self._terms[:, 0, N_HOP:].any() else self._n_silent_hops + 1
        is_muted = not self._heard[:, N_HOP:].any()  # a mute button, or a gap: the path is still there
        left, healthy, cuts = self._heard - self._echo * (not is_muted), list(mics), None
        if self._n_silent_hops <= _N_RINGING:
            push(self._history, fft.rfft(self._terms))
            played = spectra_of(self._terms[:, 0])
            self._learner.hear(played)
            if not is_muted:
                cuts = self._learn_if_due(left, healthy, self._novelty.shares(played))
            self._predict()
        self._heard[:, :N_HOP], self._n_filled = self._heard[:, N_HOP:], N_HOP
        return self._suppressor.process(left, healthy, cuts)

    def forget_sound(self) -> None:
        """Between hops: keep what has been learned, for audio that does not follow on from the last."""
        for sound in (self._heard, self._echo, self._terms, self._history):
            sound[:] = 0
        self._learner.forget_sound()

    def _learn_if_due(self, left: Floats, mics: list[int], novel: Floats) -> Floats | None:
        """Gives the suppressor's cuts, unless too little has been left lately for this frame to be worth a look."""
        if self._may_rest:
            self._may_rest = False
            return None
        cuts = cuts_for(self._learn(left, mics), novel)
        self._may_rest = bool(np.minimum(cuts, 1).mean() < REST_BELOW)
        return cuts

    def _learn(self, left: Floats, mics: list[int]) -> Floats:
        """Gives the share of each bin of ``left`` (n_mics, N_FRAME) that is probably still echo."""
        errors = spectra_of(left)[mics]
        trust = self._learner.weigh(errors)
        loudest = int(np.argmax(np.vecdot(self._echo, self._echo)[mics]))
        echoes = spectra_of(self._path.echoes_at(mics[loudest], self._history))
        correction = self._amplifier.learn(echoes, errors[loudest], trust)
        if correction.jump:
            errors = spectra_of(self._heard - self._echo * correction.jump)[mics]
        path = self._path.spectra[mics[loudest]]
        self._path.change(correction.volumes, self._learner.step(errors, mics, correction.volumes, path))
        shares: Floats = self._learner.expected.ravel() * trust + correction.shares
        return shares

    def _predict(self) -> None:
        """By the new path: this hop's echo again, and as much of the next one's as has been played."""
        self._terms[..., :N_HOP] = self._terms[..., N_HOP:]
        ahead = fft.rfft(self._terms[:, :1, :N_HOP], N_FRAME)
        self._echo = self._path.echo(np.concatenate((ahead, self._history[:, 0, :-1]), axis=1))
