"""Rooms that are given by host name, behind the mock resolver of ``resolver.c``."""

import os
import re
import sys
from pathlib import Path

import pytest

from streamsep import Subscriber
from tests.support import compile_library
from tests.wire.rooms import ANY_PORT, PATIENCE_S, Room, read_to_end, running, wait_until

FOLLOW = """
import sys, streamsep
subscribers = [streamsep.Subscriber(endpoint) for endpoint in sys.argv[1:]]
while True:
    for subscriber in subscribers:
        if message := subscriber.receive(0.01):
            print(message.header.get("detail", f"heard {message.room}"), file=sys.stderr, flush=True)
"""


class Hosts:
    def __init__(self, folder):
        library = compile_library(Path(__file__).with_name("resolver.c"), folder, "-ldl")
        self.folder, self.env = folder, os.environ | {"LD_PRELOAD": str(library), "HOSTS": str(folder)}

    def answer(self, name, address):
        (self.folder / "draft").write_text(address)
        (self.folder / "draft").replace(self.folder / name)


@pytest.fixture
def hosts(tmp_path):
    return Hosts(tmp_path)


def named(name, room):
    return f"tcp://{name}:{room.endpoint.rpartition(':')[2]}"


def subscribe_to(hub):
    return Subscriber(wait_until(lambda: re.search(r"publishing on (\S+);", hub.log()))[1], max_delay_s=None)


def assert_heard_once(room, subscriber):
    room.greet(subscriber)
    room.say()
    room.end()
    assert [message.speaker for message in read_to_end(subscriber) if message.kind == "audio"] == [1, 2, None]


def test_a_name_that_gets_no_answer_holds_up_neither_the_other_rooms_nor_the_end(hosts):
    hosts.answer("on.test", "127.0.0.1")
    with (
        Room() as room,
        running("hub", "tcp://off.test:1", named("on.test", room), "--bind", ANY_PORT, env=hosts.env) as hub,
        subscribe_to(hub) as subscriber,
    ):
        assert_heard_once(room, subscriber)
        hub.terminate()
        assert hub.wait(PATIENCE_S) == 0


def test_a_hub_finds_a_room_that_is_switched_on_late_and_follows_it_to_a_new_address(hosts):
    hosts.answer("lab.test", "")
    first = Room()
    endpoint = named("lab.test", first)
    with running("hub", endpoint, "--bind", ANY_PORT, env=hosts.env) as hub, subscribe_to(hub) as subscriber:
        with first:
            wait_until(lambda: f"{endpoint} cannot be found" in hub.log())
            hosts.answer("lab.test", "127.0.0.1")
            assert_heard_once(first, subscriber)
        wait_until(lambda: f"{endpoint} has gone" in hub.log())
        hosts.answer("lab.test", "127.0.0.2")
        with Room(endpoint=named("127.0.0.2", first)) as second:
            assert_heard_once(second, subscriber)


def test_two_names_for_one_room_do_not_double_its_audio(hosts):
    hosts.answer("lab.test", "127.0.0.1")
    with (
        Room() as room,
        running("hub", named("lab.test", room), room.endpoint, "--bind", ANY_PORT, env=hosts.env) as hub,
        subscribe_to(hub) as subscriber,
    ):
        wait_until(lambda: "same address as another room" in hub.log())
        assert_heard_once(room, subscriber)


def test_a_subscriber_follows_its_name_while_another_waits_for_an_answer(hosts):
    def await_status(room):
        wait_until(lambda: room.publisher.poll() or f"heard {room.publisher.room}" in follower.log())

    hosts.answer("lab.test", "")
    first = Room("first")
    endpoints = ("tcp://off.test:1", named("lab.test", first))
    with running("-c", FOLLOW, *endpoints, program=[sys.executable], env=hosts.env) as follower:
        with first:
            wait_until(lambda: "cannot be found" in follower.log())
            hosts.answer("lab.test", "127.0.0.1")
            await_status(first)
        hosts.answer("lab.test", "127.0.0.2")
        with Room("second", named("127.0.0.2", first)) as second:
            await_status(second)
        assert follower.log().count("cannot be found") == 1
