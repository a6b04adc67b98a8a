import numpy as np

from streamsep._acoustics.audio_history import AudioHistory
from streamsep._kernels import tiles
from streamsep._live.stationarity import STATIONARY_S
from streamsep._live.tracker import Tracker
from streamsep._settings import Settings
from streamsep._signal.stft import RATE
from tests.rooms import conversation

N_UPDATE = 4096


def test_a_stationary_room_is_not_analysed_but_its_fan_is_known_when_someone_speaks(monkeypatch):
    speech = conversation().mixture[: 3 * RATE].T
    mics, rng = tuple(range(len(speech))), np.random.default_rng(0)
    gains = np.linspace(1, 2, len(mics), dtype=np.float32)[:, None]
    transformed, spectra = [], AudioHistory.spectra
    monkeypatch.setattr(
        AudioHistory, "spectra", lambda history, times: transformed.extend(times) or spectra(history, times)
    )
    tracker, level = Tracker(RATE, mics, Settings()), 0.02 * speech.std()

    def hear(audio, *, has_fan):
        """Gives the last room, and whether any frame was transformed."""
        noise = rng.standard_normal((len(mics) + 1, audio.shape[1]), np.float32) * level
        audio, rooms = audio + 0.1 * noise[1:] + has_fan * gains * noise[0], [None]
        transformed.clear()
        for start in range(0, audio.shape[1], N_UPDATE):
            tracker.take(audio[:, start : start + N_UPDATE], mics)
            tracker.conclude()
            rooms.append(tracker.room() or rooms[-1])
        return rooms[-1], bool(transformed)

    def silence(duration_s):
        return np.zeros((len(mics), round(duration_s * RATE)), np.float32)

    for has_fan in (False, True):
        assert hear(silence(STATIONARY_S + 5), has_fan=has_fan)[1]
        assert not hear(silence(5), has_fan=has_fan)[1]
    noise = tiles.diagonal(hear(speech, has_fan=True)[0].covariances)[:, 0]
    assert np.allclose(np.median(noise / noise[:, :1], axis=(0, 2)), gains[:, 0] ** 2, rtol=0.2)
