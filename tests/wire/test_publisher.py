import json
import time

import numpy as np
import zmq

from streamsep import Event, Separated, Subscriber
from tests.wire.rooms import BLOCK, RATE, Room, plain_socket, read_to_end, read_until, signal_of, wait_until


def test_a_plain_socket_gets_the_documented_frames():
    with Room() as room, plain_socket(room.endpoint, b"") as plain:
        room.await_subscriber()
        before_ns = time.time_ns()
        room.say(events=[Event("speaker_joined", 0, speaker=2)])
        room.say()
        messages = [plain.recv_multipart() for _ in range(8)]
    audio = [b"audio/lab/1/", b"audio/lab/2/", b"audio/lab/rest/"]
    assert [topic for topic, _, _ in messages] == [b"status/lab/", b"event/lab/", *audio, *audio]
    headers = [json.loads(header) for _, header, _ in messages]
    common = {"v": 1, "run": room.publisher.run}
    assert headers[0] == common | {"seq": 0, "speakers": [{"id": 1}, {"id": 2}]}
    assert headers[1] == common | {"seq": 0, "type": "speaker_joined", "sample": 0, "speaker": 2}
    assert before_ns - 10**9 * BLOCK // RATE - 1 <= headers[5].pop("captured_ns") <= time.time_ns()
    assert headers[5] == common | {"seq": 1, "sample": BLOCK, "rate": RATE, "format": "f32le", "active": True}
    assert [header["active"] for header in headers[2:5]] == [True, False, False]
    assert [payload for _, _, payload in messages[:2]] == [b"", b""]
    assert messages[6][2] == signal_of(2, BLOCK, BLOCK).astype("<f4").tobytes()


def test_each_topic_counts_from_zero_whether_or_not_anyone_listens():
    with Room(speakers=(1,)) as room:
        room.say()
        room.say(0)
        room.say()
        with Subscriber(room.endpoint) as subscriber:
            room.greet(subscriber)
            room.speakers = (1, 10)
            room.say()
            room.end()
            assert {m.speaker: m.header["seq"] for m in read_to_end(subscriber)[:-1]} == {1: 2, 10: 0, None: 2}


def test_every_late_subscriber_learns_the_present_speakers_unasked():
    with Room(speakers=(1,)) as room, Subscriber(room.endpoint) as first:
        room.greet(first)
        room.speakers = (1, 2)
        with plain_socket(room.endpoint, b"status/") as second:
            wait_until(lambda: room.say() or second.poll(0))
            assert json.loads(second.recv_multipart()[1])["speakers"] == [{"id": 1}, {"id": 2}]


def test_nothing_is_encoded_for_topics_that_nobody_wants():
    with Room() as room:
        room.publisher.publish_status()
        assert room.n_statuses == 0
        with Subscriber(room.endpoint, room="lab", speakers=[1]) as subscriber:
            room.greet(subscriber)
            room.publisher.publish(Separated(0, {1: signal_of(1, 0, 4), 10: "would raise"}, "too"), 0)
            room.end()
            assert [message.speaker for message in read_to_end(subscriber)] == [1, None]


def test_strided_double_precision_audio_is_sent_as_float32():
    with Room() as room, Subscriber(room.endpoint) as subscriber:
        room.greet(subscriber)
        room.publisher.publish(Separated(0, {}, np.arange(8.0)[::2]), time.time_ns())
        assert read_until(subscriber, lambda m: m.kind == "audio")[-1].audio.tolist() == [0, 2, 4, 6]


def test_a_subscriber_who_stops_for_a_minute_is_owed_about_two_seconds_and_harms_nobody():
    small = {"rcvhwm": 100, "rcvbuf": 16_384}
    with Room(speakers=()) as room, plain_socket(room.endpoint, b"", **small) as stalled:
        room.await_subscriber()
        with Subscriber(room.endpoint, max_delay_s=None) as healthy:
            room.greet(healthy)
            n_heard = 0
            while room.sample < 60 * RATE:
                for _ in range(100):
                    room.say()
                messages = read_until(healthy, lambda m: m.header.get("sample") == room.sample - BLOCK)
                n_heard += sum(len(message.audio) for message in messages)
        time.sleep(4)  # the minute has passed in a moment, and the system takes a while to cut a reader off
        n_owed = 0
        while True:
            if not stalled.poll(10):
                room.end()
            elif (frames := stalled.recv_multipart())[0].startswith(b"event/"):
                break
            else:
                n_owed += len(frames[2]) // 4
    assert n_heard == room.sample
    assert 0 < n_owed < 2.2 * RATE


def test_a_peer_that_sends_rubbish_or_leaves_takes_nothing_from_the_others():
    with Room() as room, Subscriber(room.endpoint) as subscriber:
        room.greet(subscriber)
        with plain_socket(room.endpoint, kind=zmq.XSUB) as rude:
            for request in (b"", b"hello", b"\x01audio/", b"\x00audio/", b"\x00event/", b"\x01status/"):
                rude.send(request)
            room.await_subscriber()
        room.say()
        room.end()
        assert [m.speaker for m in read_to_end(subscriber) if m.kind == "audio"] == [1, 2, None]


def test_a_peer_that_sends_an_oversized_frame_is_cut_off():
    with Room() as room, plain_socket(room.endpoint, kind=zmq.XSUB) as rude:
        rude.send(b"\x01status/")
        room.await_subscriber()
        with rude.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            rude.send(b"\x01" + bytes(2000))
            assert wait_until(lambda: room.publisher.poll() or monitor.poll(10))
            rude.disable_monitor()


def test_the_last_messages_leave_before_the_publisher_closes():
    room = Room()
    with Subscriber(room.endpoint) as subscriber:
        with room:
            room.greet(subscriber)
            for _ in range(50):
                room.say()
            room.end()
        assert read_to_end(subscriber)[-1].header["sample"] == 50 * BLOCK


def test_a_full_room_that_catches_up_in_a_burst_loses_nothing():
    with Room(speakers=range(1, 13)) as room, Subscriber(room.endpoint, max_delay_s=None) as subscriber:
        room.greet(subscriber)
        while room.sample < RATE // 2:
            room.say()
        room.end()
        messages = read_until(subscriber, lambda m: m.type == "end")
    assert sum(len(message.audio) for message in messages) == 13 * room.sample
