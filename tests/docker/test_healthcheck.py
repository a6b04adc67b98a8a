import os
import subprocess
import sys

import pytest

from streamsep._wire.keys import create_keys, read_allowed, read_pair
from streamsep._wire.outlet import Binding
from streamsep._wire.publisher import Publisher
from tests.support import ROOT


def check(binding, status, **variables):
    """Run the health check against a publisher, which stays silent if there is no status."""
    with Publisher(binding, "lab", 16_000, status=lambda: status) as publisher:
        environment = os.environ | {"STREAMSEP_BIND": publisher.endpoint.replace("127.0.0.1", "0.0.0.0")} | variables
        command = [sys.executable, ROOT / "docker" / "healthcheck.py"]
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
            while True:
                try:
                    return process.wait(0.05), process.stderr.read()
                except subprocess.TimeoutExpired:
                    if status:
                        publisher.publish_status()


def test_a_service_with_input_is_healthy():
    assert check(Binding("tcp://127.0.0.1:*"), {"speakers": [], "input_lost": False}) == (0, "")


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (None, "nothing answers"),
        ({"speakers": [], "input_lost": True}, "lost"),
        ({"speakers": [], "well": False, "warnings": ["muted"], "warning_codes": ["digital_silence"]}, "muted"),
    ],
)
def test_an_absent_or_unwell_service_is_not(status, words):
    code, reason = check(Binding("tcp://127.0.0.1:*"), status)
    assert code == 1
    assert words in reason


def test_an_encrypted_service_is_checked_with_its_own_key(tmp_path):
    public, secret = create_keys(tmp_path / "room")
    binding = Binding("tcp://127.0.0.1:*", read_pair(secret), read_allowed([public]))
    assert check(binding, {"speakers": []}, STREAMSEP_KEY=str(secret)) == (0, "")
