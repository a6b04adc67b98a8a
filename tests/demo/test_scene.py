import numpy as np
import pytest

from streamsep._demo.scene import DATA, NOISE_RMS, RATE, demo_scene, response, scene_of, voice


def test_the_bundled_data_stays_under_two_megabytes():
    assert sum(path.stat().st_size for path in DATA.iterdir()) < 2_000_000


@pytest.mark.parametrize("index", range(4))
def test_each_voice_is_long_and_each_seat_is_where_it_says(index):
    scene = scene_of([(index, 0, 0.1)], 0.1)
    angle = np.deg2rad(scene.azimuths_deg[index])
    lead_s = scene.mics_m[:, :2] @ [np.cos(angle), np.sin(angle)] / 343
    taps = np.abs(response(index))
    arrival_s = np.argmax(taps > 0.5 * taps.max(axis=0), axis=0) / RATE
    assert np.ptp(arrival_s + lead_s) < 2 / RATE
    assert len(voice(index)) >= 15 * RATE


def test_three_people_speak_alone_first_and_then_all_at_once():
    scene = demo_scene()
    alone, together = scene.turns[:3], scene.turns[3:]
    assert [talker for talker, _, _ in alone] == [0, 1, 2]
    assert all(turn[2] < following[1] for turn, following in zip(alone, scene.turns[1:], strict=False))
    assert min(end_s for _, _, end_s in together) - max(start_s for _, start_s, _ in together) > 8
    assert np.std(scene.mixture - scene.images.sum(axis=0)) == pytest.approx(NOISE_RMS, rel=0.01)
    assert np.abs(scene.mixture).max() < 1


def test_a_talker_is_heard_only_in_their_turns():
    image = scene_of([(0, 1, 2), (0, 3, 30)], 4).images[0, :, 0]
    assert not image[:RATE].any()
    assert not image[int(2.3 * RATE) : 3 * RATE].any()
    assert min(image[RATE : 2 * RATE].std(), image[3 * RATE :].std()) > 0.01
