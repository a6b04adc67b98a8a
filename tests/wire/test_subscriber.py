import asyncio
import subprocess
import sys

import numpy as np
import pytest
import zmq

from streamsep import StreamsepError, Subscriber
from streamsep._wire.format import MAX_FRAME_BYTES, encode_header
from tests.wire.rooms import (
    ANY_PORT,
    BLOCK,
    PATIENCE_S,
    Room,
    free_endpoint,
    plain_socket,
    read_to_end,
    read_until,
    signal_of,
    wait_until,
)

END = [b"event/lab/", encode_header("run", {"type": "end", "sample": 0}), b""]


def test_one_that_starts_first_iterates_over_every_sample():
    endpoint = free_endpoint()
    with Subscriber(endpoint, max_delay_s=None) as subscriber:
        assert subscriber.receive(0.01) is None
        with Room(endpoint=endpoint) as room:
            room.greet(subscriber)
            for _ in range(20):
                room.say()
            room.end()
        heard = []
        for message in subscriber:
            heard += [message.audio] if message.speaker == 2 else []
            if message.type == "end":
                subscriber.close()
    assert np.array_equal(np.concatenate(heard), signal_of(2, 0, 20 * BLOCK))


@pytest.mark.parametrize("room_name", [None, "lab"])
@pytest.mark.parametrize(("speakers", "expected"), [([1], [1]), ([10, "rest"], [10, None]), ([], [])])
def test_only_the_chosen_streams_are_given(room_name, speakers, expected):
    with Room(speakers=(1, 10)) as room, Subscriber(room.endpoint, room=room_name, speakers=speakers) as subscriber:
        room.greet(subscriber)
        room.say()
        room.end()
        assert [message.speaker for message in read_to_end(subscriber)[:-1]] == expected


def test_a_hole_and_skipped_audio_are_counted_as_lost():
    with Room(speakers=()) as room, Subscriber(room.endpoint, max_delay_s=500) as subscriber:
        room.greet(subscriber)
        room.say()
        room.sample += 1000
        room.say(age_s=100)
        room.say(age_s=1000)
        room.say()
        room.end()
        first, after_hole, after_skip, _ = read_to_end(subscriber)
    assert [first.lost_samples, after_hole.lost_samples, after_skip.lost_samples] == [0, 1000, BLOCK]
    assert after_hole.late_s > 50 > after_skip.late_s


def test_a_restart_is_reported_and_is_no_loss():
    endpoint = free_endpoint()
    with Subscriber(endpoint) as subscriber:
        with Room(endpoint=endpoint) as room:
            room.greet(subscriber)
            room.say()
        assert [m.kind for m in read_until(subscriber, lambda m: m.type == "disconnected")][-4:-1] == ["audio"] * 3
        with Room(endpoint=endpoint) as room:
            assert [(m.type, m.room) for m in room.greet(subscriber)] == [("restarted", "lab"), (None, "lab")]
            room.sample = 5000
            room.say()
            assert read_until(subscriber, lambda m: m.kind == "audio")[-1].lost_samples == 0


def test_malformed_messages_are_reported_and_passed_over():
    with plain_socket(ANY_PORT, kind=zmq.XPUB) as fake, Subscriber(fake.last_endpoint.decode()) as subscriber:
        wait_until(lambda: fake.recv() == b"\x01status/")
        for frames in ([b"audio/"], [b"audio/../1/", b"{}", b""], [b"status/lab/", b"\xff", b""], END):
            fake.send_multipart(frames)
        assert [message.type for message in read_to_end(subscriber)] == ["malformed"] * 3 + ["end"]


def test_an_oversized_message_does_not_end_the_subscription():
    with plain_socket(ANY_PORT, kind=zmq.XPUB) as fake, Subscriber(fake.last_endpoint.decode()) as subscriber:
        wait_until(lambda: fake.recv() == b"\x01status/")
        fake.send_multipart([b"audio/lab/1/", b"{}", bytes(MAX_FRAME_BYTES + 4)])
        assert read_until(subscriber, lambda _: True)[0].type == "disconnected"
        assert wait_until(lambda: fake.send_multipart(END) or subscriber.receive(0.01)).type == "end"


def test_two_services_with_one_name_are_reported_once():
    with plain_socket(ANY_PORT, kind=zmq.XPUB) as fake, Subscriber(fake.last_endpoint.decode()) as subscriber:
        wait_until(lambda: fake.recv() == b"\x01status/")
        for run in ["other", "run"] * 3:
            fake.send_multipart([b"status/lab/", encode_header(run, {"speakers": []}), b""])
        fake.send_multipart(END)
        seen = [message.type or message.header["run"] for message in read_to_end(subscriber)]
    assert seen == ["other", "restarted", "run", "name_clash", "run", "run", "end"]


@pytest.mark.parametrize("can_watch_sockets", [True, False])
def test_async_iteration_shares_the_loop_and_survives_cancellation(can_watch_sockets):
    async def talk(room):
        for _ in range(20):
            room.say()
            await asyncio.sleep(0.002)
        room.end()

    def refuse(*_):
        raise NotImplementedError

    async def listen(room):
        if not can_watch_sockets:
            asyncio.get_running_loop().add_reader = refuse  # as on Windows
        async with Subscriber(room.endpoint, speakers=[1], max_delay_s=None) as subscriber:
            room.greet(subscriber)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(subscriber), 0.01)
            talking, heard = asyncio.create_task(talk(room)), []
            async for message in subscriber:
                heard.append(message.audio)
                if message.type == "end":
                    asyncio.get_running_loop().call_later(0.01, subscriber.close)
            await talking
            return np.concatenate(heard)

    with Room() as room:
        assert np.array_equal(asyncio.run(asyncio.wait_for(listen(room), PATIENCE_S)), signal_of(1, 0, 20 * BLOCK))


@pytest.mark.parametrize(
    "arguments",
    [
        {"endpoint": "127.0.0.1:5555"},
        {"endpoint": "tcp://*:5555"},
        {"endpoint": "tcp://127.0.0.1:99999"},
        {"room": "a/b"},
        {"speakers": [0]},
        {"speakers": ["a\nb"]},
        {"speakers": ["90deg"]},
        {"speakers": ["active", 1]},
        {"speakers": ["active"], "ignore": "Ada"},
        {"speakers": ["active"], "prefer": ["60-120deg"]},
        {"ignore": [1]},
        {"rate": 100},
        {"rate": 44_100.5},
        {"speakers": 1},
        {"max_delay_s": 0},
    ],
)
def test_a_bad_argument_is_refused(arguments):
    with pytest.raises(StreamsepError):
        Subscriber(**{"endpoint": free_endpoint(), **arguments})


def test_subscribing_loads_no_compiler_and_an_unclosed_subscriber_lets_python_exit():
    code = "import sys, streamsep; kept = streamsep.Subscriber(sys.argv[1]); print({'numba', 'scipy'} & {*sys.modules})"
    assert (
        subprocess.check_output([sys.executable, "-c", code, free_endpoint()], timeout=PATIENCE_S).strip() == b"set()"
    )


def test_subscribers_that_are_dropped_unclosed_leave_nothing_behind(recwarn):
    with Room() as room:
        for _ in range(50):
            Subscriber(room.endpoint)
        assert room.greet(Subscriber(room.endpoint))
    assert not [warning for warning in recwarn if warning.category is ResourceWarning]
