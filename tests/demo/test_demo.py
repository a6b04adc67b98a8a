import json
import os
import re
import subprocess
import time
import urllib.request
from dataclasses import replace

import numpy as np
import pytest
import soundfile as sf

from streamsep import StreamsepError, separate
from streamsep._demo.scene import RATE, demo_scene, scene_of
from streamsep._demo.stage import Stage
from streamsep._demo.verdict import judge
from tests.support import STREAMSEP


def test_the_demo_finds_and_saves_three_speakers_without_portaudio(tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    (tmp_path / "streamsep-demo").mkdir()
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "STREAMSEP_DEVICE": "meant for serve"}
    run = subprocess.run([*STREAMSEP, "demo"], cwd=tmp_path, env=environment, capture_output=True, timeout=400)
    assert run.returncode == 0, run.stderr

    folder = tmp_path / "streamsep-demo-2"
    speakers = [each["id"] for each in json.loads((folder / "report.json").read_text())["speakers"]]
    streams = {speaker: sf.read(folder / f"speaker-{speaker}.wav")[0] for speaker in speakers}
    mixture, rest = sf.read(folder / "mixture.wav")[0], sf.read(folder / "rest.wav")[0]
    np.testing.assert_allclose(rest + sum(streams.values()), mixture[:, 0], atol=1e-4)
    assert len(speakers) == 3
    # How soon the streams are right depends on how busy the machine is, so only their end is judged from this run.
    scene = demo_scene()
    ending = replace(scene, turns=[(talker, 22, 24.5) for talker in range(3)])
    unhurried = separate(scene.mixture, RATE, causal=True).speakers
    for verdicts in (judge(ending, streams), judge(scene, unhurried)):
        assert min(verdict.after_db - verdict.before_db for verdict in verdicts) > 5
    assert b"Speakers found: 3 of 3" in run.stdout


def test_the_demo_serves_the_monitor_and_stops_cleanly(tmp_path):
    command = [*STREAMSEP, "demo", "--monitor", "-o", tmp_path]
    with subprocess.Popen(command, env=os.environ | {"BROWSER": "true"}, stderr=subprocess.PIPE, text=True) as demo:
        try:
            url = next(found[0] for line in demo.stderr if (found := re.search(r"http://\S+", line)))
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as page:
                assert b"<title>streamsep" in page.read()
        finally:
            demo.terminate()
        assert demo.wait(60) == 0
        assert "Traceback" not in demo.stderr.read()


def test_the_demo_keeps_an_earlier_mixture(tmp_path):
    (tmp_path / "mixture.wav").write_text("mine")
    run = subprocess.run([*STREAMSEP, "demo", "-o", tmp_path], capture_output=True, text=True, timeout=60)
    assert (run.returncode, (tmp_path / "mixture.wav").read_text()) == (2, "mine")
    assert "--overwrite" in run.stderr


def test_a_service_that_cannot_start_says_why():
    scene = scene_of([(0, 0, 1)], 1)
    with (
        Stage(replace(scene, mics_m=scene.mics_m[:1])) as stage,
        pytest.raises(StreamsepError, match="stopped with status 2: streamsep: "),
    ):
        for _ in range(600):
            time.sleep(0.1)
            stage.check()


def test_each_stream_is_credited_to_one_talker_only():
    scene = scene_of([(0, 0, 2), (1, 0, 2), (2, 0, 2)], 2)
    verdicts = judge(scene, {7: scene.images[2, :, 0], 4: scene.images[0, :, 0] + 0.1 * scene.images[1, :, 0]})
    assert [verdict.speaker for verdict in verdicts] == [4, None, 7]
    assert verdicts[0].after_db == pytest.approx(20, abs=3)
