import re

import numpy as np
import soundfile as sf

from streamsep import Subscriber
from streamsep._wire.format import decode
from tests.support import ROOT
from tests.wire.rooms import RATE, free_endpoint, read_until, running

PAGE = (ROOT / "docs" / "wire.md").read_text(encoding="utf-8")


def fields_under(heading):
    section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    cells = re.findall(r"^\| (.*?) \|", section, re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"`(\w+)`", cell)}


def test_the_reference_lists_exactly_the_fields_that_the_service_sends(tmp_path):
    sf.write(tmp_path / "noise.wav", 0.01 * np.random.default_rng(0).standard_normal((RATE, 2)), RATE)
    endpoint = free_endpoint()
    with (
        running("serve", "--file", tmp_path / "noise.wav", "--loop", "--bind", endpoint),
        Subscriber(endpoint) as subscriber,
    ):
        for kind in ("Audio", "Status"):
            header = read_until(subscriber, lambda message, kind=kind: message.kind == kind.lower())[-1].header
            assert header.keys() == fields_under("Messages") | fields_under(kind)


def test_the_references_sample_headers_are_valid():
    audio, event = (text.encode() for text in re.findall(r"```json\n(.*)\n```", PAGE))
    assert decode([b"audio/lab/1/", audio, b""]).header["active"]
    assert decode([b"event/lab/", event, b""]).speaker == 2
