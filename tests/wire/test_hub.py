import re
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile as sf

from streamsep import StreamsepError, Subscriber
from streamsep._wire.keys import create_keys, read_allowed, read_pair
from tests.wire.rooms import (
    ANY_PORT,
    PATIENCE_S,
    RATE,
    Room,
    free_endpoint,
    read_to_end,
    read_until,
    refusal,
    running,
    wait_until,
)


def endpoint_of(hub):
    return wait_until(lambda: re.search(r"publishing on (\S+);", hub.log()))[1]


def test_three_rooms_go_through_one_hub_while_one_is_killed_and_restarted(tmp_path):
    sf.write(tmp_path / "noise.wav", 0.01 * np.random.default_rng(0).standard_normal((RATE, 2)), RATE)
    endpoints = {name: free_endpoint() for name in ("a", "b", "c")}
    heard = []

    def serve(name):
        source = ["--file", tmp_path / "noise.wav", "--loop", "--block-ms", 40]
        return stack.enter_context(running("serve", *source, "--room", name, "--bind", endpoints[name]))

    def hear(*names):
        for name in names:
            heard.extend(read_until(subscriber, lambda m, name=name: m.kind == "audio" and m.room == name))

    with ExitStack() as stack:
        hub = stack.enter_context(running("hub", *endpoints.values(), "--bind", ANY_PORT))
        services = {name: serve(name) for name in endpoints}
        subscriber = stack.enter_context(Subscriber(endpoint_of(hub), max_delay_s=None))
        hear("a", "b", "c")
        services["b"].kill()
        wait_until(lambda: f"{endpoints['b']} has gone" in hub.log())
        hear("a", "c")
        serve("b")
        heard.extend(read_until(subscriber, lambda message: message.type == "restarted"))
        hear("a", "b", "c")
        hub.terminate()
        assert hub.wait(PATIENCE_S) == 0

    assert [(m.type, m.room) for m in heard if m.kind == "notice"] == [("restarted", "b")]
    for name in ("a", "c"):
        counts = [m.header["seq"] for m in heard if (m.kind, m.room, m.speaker) == ("audio", name, None)]
        assert set(np.diff(counts)) == {1}


def test_each_late_subscriber_of_a_hub_is_greeted_by_its_room_alone():
    with (
        Room("a") as a,
        Room("b") as b,
        running("hub", a.endpoint, b.endpoint, "--bind", ANY_PORT) as hub,
        Subscriber(endpoint_of(hub), room="a") as first,
    ):
        a.greet(first)
        with Subscriber(endpoint_of(hub), room="a") as second:
            assert a.greet(second)[-1].header["speakers"] == [{"id": 1}, {"id": 2}]
        b.publisher.publish_status()
        a.say()
        a.end()
        assert [m.speaker for m in read_to_end(first) if m.kind == "audio"] == [1, 2, None]
        assert b.n_statuses == 0


def test_an_encrypted_hub_takes_a_room_once_it_is_let_in_and_refuses_strangers(tmp_path):
    for name in ("a", "b", "hub", "friend", "stranger"):
        create_keys(tmp_path / name)

    def room(name, allowed, endpoint=ANY_PORT):
        key = read_pair(tmp_path / f"{name}.key_secret")
        return Room(name, endpoint, key=key, allowed=read_allowed([tmp_path / f"{allowed}.key"]))

    def subscribe(name):
        return Subscriber(endpoint_of(hub), server_key=tmp_path / "hub.key", key=tmp_path / f"{name}.key_secret")

    keys = ["--key", "hub.key_secret", "--allow", "friend.key", "--server-key", "a.key", "--server-key", "b.key"]
    with ExitStack() as stack:
        a = stack.enter_context(room("a", "hub"))
        with room("b", "friend") as b:
            hub = stack.enter_context(running("hub", a.endpoint, b.endpoint, "--bind", ANY_PORT, *keys, cwd=tmp_path))
            wait_until(lambda: f"{b.endpoint} does not allow this key" in hub.log())
        friend = stack.enter_context(subscribe("friend"))
        a.greet(friend)
        b = stack.enter_context(room("b", "hub", b.endpoint))
        b.greet(friend)
        for each in (a, b):
            each.say()
            each.end()
            assert [m.room for m in read_to_end(friend) if m.kind == "audio"] == [each.publisher.room] * 3
        with subscribe("stranger") as stranger, pytest.raises(StreamsepError, match="does not allow"):
            a.greet(stranger)


def test_mistakes_get_one_line():
    endpoint = free_endpoint()
    assert "own endpoint" in refusal("hub", endpoint, "--bind", endpoint)
    assert "twice" in refusal("hub", endpoint, endpoint, "--bind", ANY_PORT)
    assert "--server-key" in refusal("hub", endpoint, "--bind", ANY_PORT, "--client-key", "a.key_secret")
    with Room() as room:
        assert "already in use" in refusal("hub", endpoint, "--bind", room.endpoint)
