import numpy as np
import scipy.signal

import streamsep
from streamsep._demo.scene import RATE, scene_of


def test_a_separation_gives_each_speaker_s_words_at_the_input_s_rate():
    mixture = scene_of([(0, 0.5, 2.8), (1, 3, 5.5)], 6).mixture[:, ::2]
    result = streamsep.separate(scipy.signal.resample_poly(mixture, 2, 1), 2 * RATE)
    utterances = result.utterances()
    assert (utterances[0].speaker, utterances[-1].speaker) == (1, 2)
    for speaker, stream in result.speakers.items():
        own = [each for each in utterances if each.speaker == speaker]
        assert sum(each.audio @ each.audio for each in own) > 0.99 * stream @ stream
        assert sum(each.end_s - each.start_s for each in own) < 4
        for each in own:
            assert np.array_equal(each.audio, stream[round(each.start_s * each.rate) : round(each.end_s * each.rate)])
