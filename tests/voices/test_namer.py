from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

import streamsep
from streamsep import Event, Separated, Voices
from streamsep._demo.scene import RATE, scene_of, voice
from streamsep._results import names_from
from streamsep._voices.filterbank import log_mel
from streamsep._voices.namer import MAX_REMEMBERED
from tests.minutes import reader, voice_model


@pytest.fixture(scope="module")
def voices(tmp_path_factory):
    """Enrolled on words that no test says."""
    voices = Voices(tmp_path_factory.mktemp("team"), voice_model())
    for index, name in enumerate(["Ada", "Bo"]):
        voices.enroll(name, reader(index)[-10 * RATE :], RATE)
    voices.enroll("Synthetic", voice(1)[9 * RATE :], RATE)
    return voices


@pytest.fixture(scope="module")
def known(voices):
    return voices._known()


def blocks(streams, start=0, rate=RATE):
    """Everyone talks from the first sample to the last."""
    n_block = rate // 10
    for at in range(0, min(map(len, streams.values())), n_block):
        speakers = {speaker: audio[at : at + n_block] for speaker, audio in streams.items()}
        events = tuple(Event("speech_started", start, speaker) for speaker in streams if at == 0)
        yield Separated(start + at, speakers, next(iter(speakers.values())), frozenset(streams), events)


def told(namer, stretches):
    return [event for stretch in stretches for event in namer.add(stretch)]


def test_the_filterbank_is_kaldis():
    kaldi = pytest.importorskip("kaldi_native_fbank")
    options = kaldi.FbankOptions()
    options.frame_opts.dither, options.mel_opts.num_bins = 0, 80
    reference, audio = kaldi.OnlineFbank(options), voice(0)[:RATE]
    reference.accept_waveform(RATE, audio.tolist())
    expected = [reference.get_frame(frame) for frame in range(reference.num_frames_ready)]
    np.testing.assert_allclose(log_mel(audio), expected, atol=5e-3)


@pytest.mark.parametrize("rate", [RATE, 44_100])
def test_known_people_are_named_once_within_seconds_and_a_stranger_never(known, rate):
    streams = {index + 1: resample_poly(reader(index)[: 6 * RATE], rate, RATE) for index in range(3)}
    namer = known.namer(rate)
    events = told(namer, blocks(streams, rate=rate)) + namer.finish()
    assert sorted((event.speaker, event.name) for event in events) == [(1, "Ada"), (2, "Bo")]
    assert max(event.sample for event in events) <= 3.5 * rate


def test_what_leaks_in_outside_a_turn_names_nobody(known):
    silent = [replace(each, events=(), active=frozenset()) for each in blocks({1: reader(0)[: 6 * RATE]})]
    assert told(known.namer(RATE), silent) == []


def test_a_name_is_taken_back_from_a_stream_of_two_people(known):
    namer = known.namer(RATE)
    events = told(
        namer,
        blocks({1: np.concatenate([each / each.std() for each in (reader(0)[: 7 * RATE], reader(1)[: 9 * RATE])])}),
    )
    assert [event.name for event in events] == ["Ada", None]
    assert names_from(events) == namer.names == {}
    assert "Ada and Bo" in namer.warnings[0]


def test_someone_who_only_sounds_alike_loses_the_name_to_its_owner(known):
    namer, silence = known.namer(RATE), np.zeros(6 * RATE)
    events = told(namer, blocks({1: np.r_[voice(2)[: 6 * RATE], silence], 2: np.r_[silence, voice(1)[: 6 * RATE]]}))
    assert (events[0].speaker, events[0].name) == (1, "Synthetic")
    assert names_from(events) == {2: "Synthetic"}


def test_a_merge_hands_the_name_on(known):
    namer = known.namer(RATE)
    events = told(namer, blocks({1: reader(0)[: 4 * RATE]}))
    merge = Event("speaker_merged", 4 * RATE, 1, into=2), Event("speaker_left", 4 * RATE, 1)
    events += namer.named(Separated(4 * RATE, {2: np.zeros(64)}, np.zeros(64), events=merge)).events
    assert namer.names == {2: "Ada"}
    assert names_from(events) == {1: "Ada", 2: "Ada"}


def test_a_merged_id_does_not_get_a_name_that_its_own_voice_did_not_earn():
    assert names_from([Event("speaker_named", 0, 1, name="Ada"), Event("speaker_merged", 9, 2, into=1)]) == {1: "Ada"}


def test_a_lost_start_of_a_turn_is_made_up_for(known):
    events = told(known.namer(RATE), list(blocks({1: reader(0)[: 6 * RATE]}))[5:])
    assert names_from(events) == {1: "Ada"}


def test_memory_does_not_grow_with_the_people_who_have_left(known):
    namer = known.namer(RATE)
    for speaker in range(1, 1000):
        told(namer, blocks({speaker: np.zeros(RATE // 10)}, start=(speaker - 1) * RATE // 10))
    assert len(namer._present) == 1 and len(namer._evidence) <= MAX_REMEMBERED


def test_names_reach_a_separation_its_utterances_and_a_separator(voices):
    mixture = scene_of([(1, 0.2, 5), (3, 5.3, 9)], 9).mixture[:, ::2]
    separation = streamsep.separate(mixture, RATE, voices=voices)
    assert separation.names == {1: "Synthetic"}
    assert {(each.speaker, each.name) for each in separation.utterances()} == {(1, "Synthetic"), (2, None)}
    separator = streamsep.Separator(RATE, 4, voices=voices)
    assert names_from(separator.process(mixture).events + separator.flush().events) == {1: "Synthetic"}
    with pytest.raises(streamsep.StreamsepError, match="Voices"):
        streamsep.separate(mixture, RATE, voices="team")
