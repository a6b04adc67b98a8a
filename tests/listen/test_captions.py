import json
import re
import subprocess
import time
from importlib.util import find_spec

import numpy as np
import pytest

from streamsep import Event, Separated
from streamsep._demo.scene import voice
from tests.support import need
from tests.wire.rooms import PATIENCE_S, RATE, Room, free_endpoint, refusal, running

TRANSCRIBE = ["--transcribe", "--model", "tiny", "--language", "en"]


@pytest.fixture(autouse=True)
def _recogniser():
    need(find_spec("faster_whisper"), "needs the transcribe extra")


def talk(room, n_samples):
    """Two people at once, of whom the second has a name."""
    room.publisher.publish_event(Event("speaker_named", 0, 2, name="Ada"))
    for start in range(0, n_samples, 1600):
        speakers = {speaker: voice(speaker - 1)[start : start + 1600] for speaker in (1, 2)}
        room.publisher.publish(
            Separated(start, speakers, np.zeros(1600, np.float32), frozenset(speakers)), time.time_ns()
        )


def test_each_person_gets_their_own_words_and_the_last_come_before_it_ends():
    with Room() as room, running("listen", room.endpoint, *TRANSCRIBE, stdout=subprocess.PIPE, text=True) as listen:
        room.await_subscriber()
        talk(room, 3 * RATE)
        room.end()
        printed = listen.communicate(timeout=2 * PATIENCE_S)[0]
    captions = dict(re.findall(r"^00:00:00 (\S+): (.*)$", printed, re.MULTILINE))
    assert listen.returncode == 0 and "first voice" in captions["speaker-1"] and "second" in captions["Ada"]


def test_the_floor_is_captioned_as_json_even_if_the_service_goes_without_a_word():
    options = [*TRANSCRIBE, "--json", "--speaker", "active", "--prefer", "Ada"]
    with Room() as room, running("listen", room.endpoint, *options, stdout=subprocess.PIPE, text=True) as listen:
        room.await_subscriber()
        talk(room, 3 * RATE)
        caption = next(each for each in map(json.loads, listen.stdout) if each["type"] == "caption")
    assert (caption["room"], caption["speaker"], caption["name"]) == ("lab", 2, "Ada")
    assert "second" in caption["text"] and "first" not in caption["text"]


def test_a_model_that_is_not_there_costs_no_earlier_recording(tmp_path):
    (tmp_path / "rest.wav").write_text("an earlier run")
    assert refusal("listen", free_endpoint(), "-o", tmp_path, "--overwrite", "--transcribe", "--model", tmp_path)
    assert (tmp_path / "rest.wav").exists()
