"""The command against real publishers. tests/systemd has it against a real service."""

import json
import threading
from contextlib import ExitStack, contextmanager

import pytest

from streamsep._cli.main import main
from streamsep._wire.hub import Hub
from streamsep._wire.keys import create_keys, read_allowed, read_pair
from streamsep._wire.link import Target
from streamsep._wire.outlet import Binding
from streamsep._wire.publisher import Publisher
from tests.wire.rooms import ANY_PORT, free_endpoint

WELL = {
    "rate": 16_000,
    "speakers": [{"id": 1, "name": "Ada\n"}, {"id": 2, "name": None}],
    "channels": [{"channel": 1, "fault": None}, {"channel": 2, "fault": None}, {"channel": 3, "fault": "no signal"}],
    "delay_ms": 8.6,
    "lost_samples": 0,
    "well": True,
    "warnings": ["channel 1 clips"],
    "warning_codes": ["clipping"],
}
MUTED = WELL | {"well": False, "warnings": ["it clips", "muted"], "warning_codes": ["clipping", "digital_silence"]}
PATIENT = ["--timeout-s", "60"]


@contextmanager
def room(status, name="lab", **security):
    def run():
        while not stopping.wait(0.05):
            publisher.publish_status()

    with Publisher(Binding(ANY_PORT, **security), name, 16_000, status=lambda: status) as publisher:
        stopping, thread = threading.Event(), threading.Thread(target=run)
        thread.start()
        try:
            yield publisher.endpoint
        finally:
            stopping.set()
            thread.join()


@pytest.fixture
def ask(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as caught:
            main(["status", *map(str, arguments)])
        return caught.value.code, "".join(capsys.readouterr()).splitlines()

    return run


def test_a_well_room_takes_a_few_lines(ask):
    with room(WELL) as endpoint:
        assert ask(endpoint, "--room", "lab", *PATIENT) == (
            0,
            [
                "room lab is well",
                "  warning: channel 1 clips [clipping]",
                "  channel 3 is left out: no signal",
                "  2 speakers (Ada?), 2 of 3 microphones in use, delay 8.6 ms, nothing lost",
            ],
        )


@pytest.mark.parametrize(
    ("status", "cause"),
    [
        (MUTED, "muted [digital_silence]"),
        ({"speakers": [], "input_lost": True, "warnings": ["from an older release"]}, "[no_input]"),
        ({"speakers": [], "well": False, "warnings": ["from a later one"], "warning_codes": [["new"]]}, "unwell"),
    ],
)
def test_an_unwell_room_has_its_cause_first(ask, status, cause):
    with room(status) as endpoint:
        code, lines = ask(endpoint, "--room", "lab", *PATIENT)
    assert (code, lines[0]) == (1, "room lab is unwell")
    assert cause in lines[1]


def test_an_absent_service_is_named_in_json_too(ask):
    code, (line,) = ask(endpoint := free_endpoint(), "--json", "--timeout-s", 1)
    (found,) = json.loads(line)["rooms"]
    assert (code, json.loads(line)["well"], found["warnings"][0]["code"], found["status"]) == (1, False, "absent", None)
    assert endpoint in found["warnings"][0]["detail"]


def test_each_room_of_a_hub_is_judged_and_a_mistyped_one_is_absent(ask):
    with ExitStack() as stack:
        rooms = [Target.load(stack.enter_context(room(*each))) for each in ((WELL, "attic"), (MUTED, "hall"))]
        hub = stack.enter_context(Hub(rooms, Binding(ANY_PORT)))
        assert ask(hub.endpoint, "--room", "attic", *PATIENT)[0] == 0
        code, (line,) = ask(hub.endpoint, "--json", *PATIENT)
        verdicts = [(each["room"], each["well"]) for each in json.loads(line)["rooms"]]
        assert (code, verdicts) == (1, [("attic", True), ("hall", False)])
        code, (line,) = ask(hub.endpoint, "--room", "atic", "--timeout-s", 2)
        assert (code, line.startswith("room atic is absent"), "attic, hall" in line) == (1, True, True)


def test_a_refused_key_is_a_mistake_and_no_verdict(ask, tmp_path):
    (public, secret), (_, stranger) = create_keys(tmp_path / "room"), create_keys(tmp_path / "stranger")
    with room(WELL, key=read_pair(secret), allowed=read_allowed([public])) as endpoint:
        assert ask(endpoint, "--server-key", public, "--key", secret, "--room", "lab", *PATIENT)[0] == 0
        assert ask(endpoint, "--server-key", public, "--key", stranger, *PATIENT)[0] == 2
