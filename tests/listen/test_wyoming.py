import asyncio
import os
import re
import socket
from contextlib import contextmanager

import numpy as np
import pytest
from wyoming.audio import AudioChunk, AudioStart
from wyoming.client import AsyncClient
from wyoming.info import Describe, Info

from streamsep._listen.microphone import CHUNK_MS, MAX_CLIENTS, Microphone
from streamsep._wire.names import Endpoint
from tests.wire.rooms import PATIENCE_S, Room, free_endpoint, refusal, running, wait_until

CHUNK = memoryview(bytes(32 * CHUNK_MS))


async def read_until(client, kind):
    events = []
    async with asyncio.timeout(PATIENCE_S):
        while not (events and events[-1].type == kind):
            events.append(await client.read_event())
    return events


def test_wyoming_s_client_hears_the_floor_at_16_khz_through_a_restart_of_the_service():
    async def satellite(uri, bridge):
        async with AsyncClient.from_uri(uri) as client:
            await client.write_event(Describe().event())
            start, info = await read_until(client, "info")
            chunks = []
            for count in (1, 2):
                with Room(endpoint=endpoint, rate=48_000) as room:
                    room.await_subscriber()
                    room.say(48_000, active=[1, 2], age_s=-PATIENCE_S)  # never late, however slow the machine
                    room.end()
                    while len(chunks) < 1000 // CHUNK_MS * count:
                        chunks += await read_until(client, "audio-chunk")
            bridge.terminate()
            assert len(await read_until(client, "audio-stop")) == 1
        return AudioStart.from_event(start), Info.from_event(info), [AudioChunk.from_event(each) for each in chunks]

    endpoint = free_endpoint()
    with running("wyoming", endpoint, "--uri", "tcp://127.0.0.1:0", "--ignore", 1) as bridge:
        uri = wait_until(lambda: re.search(r"microphone at (\S+)\n", bridge.log()))[1]
        start, info, chunks = asyncio.run(satellite(uri, bridge))
        assert bridge.wait(PATIENCE_S) == 0 and "Traceback" not in bridge.log()
    assert {(each.rate, each.width, each.channels) for each in (start, info.mic[0].mic_format, *chunks)} == {
        (16_000, 2, 1)
    }
    assert [each.timestamp for each in chunks] == list(range(0, 2000, CHUNK_MS))
    wanted = sum(0.1 * np.sin(3 * np.arange(16_000) * pitch) for pitch in (0.05, 0.27))  # the rest, and speaker 2
    for heard in np.frombuffer(b"".join(each.audio for each in chunks), "<i2").reshape(2, -1):
        np.testing.assert_allclose(heard[500:-100] / 32_768, wanted[500:-100], atol=2e-4)


@contextmanager
def microphone():
    said = []
    with Microphone(Endpoint("127.0.0.1"), said.append) as served:
        served.said = said
        served.connect = lambda: socket.create_connection(("127.0.0.1", Endpoint.parse(served.uri).port), PATIENCE_S)
        yield served


@pytest.mark.parametrize(
    "sent",
    [b"GET / HTTP/1.1\r\n", b"[]\n", b"{}\n", b'{"type":"x","payload_length":9999999999}\n', b"x" * 100_000],
    ids=["http", "list", "no type", "huge", "endless line"],
)
def test_a_client_that_breaks_the_protocol_is_dropped_and_no_other(sent, caplog):
    with microphone() as served, served.connect() as good, served.connect() as bad, good.makefile("rb") as heard:
        bad.sendall(sent)
        wait_until(lambda: any("has gone" in line for line in served.said))
        served.write(CHUNK)
        assert any(b"audio-chunk" in heard.readline() for _ in range(2))
    assert not caplog.records


def test_a_client_that_stalled_is_soon_live_again():
    async def satellite(served):
        async with AsyncClient.from_uri(served.uri) as client:
            await read_until(client, "audio-start")
            for _ in range(n_chunks - 1):  # the loop does not turn meanwhile, so nothing is read
                served.write(CHUNK)
            served.write(memoryview(b"\1" * len(CHUNK)))
            with served.connect() as later:  # once it is greeted, all that came before has been offered
                later.recv(1)
            n_heard = 1
            while not any((await read_until(client, "audio-chunk"))[-1].payload):
                n_heard += 1
            return n_heard

    n_chunks = 120_000 // CHUNK_MS
    with microphone() as served:
        assert asyncio.run(satellite(served)) < n_chunks / 10


def test_too_many_clients_are_turned_away():
    with microphone() as served:
        clients = [served.connect() for _ in range(MAX_CLIENTS + 1)]
        assert [bool(each.recv(1)) for each in clients] == [True] * MAX_CLIENTS + [False]
        for each in clients:
            each.close()


@pytest.mark.parametrize(
    ("uri", "words"), [("tcp://0.0.0.0:10600", "--insecure"), ("10600", "tcp://HOST:PORT"), (None, "another --uri")]
)
def test_mistakes_get_one_line(uri, words):
    with microphone() as taken:
        assert words in refusal("wyoming", free_endpoint(), "--uri", uri or taken.uri)


def test_a_wyoming_package_that_is_too_old_gets_one_line(tmp_path):
    (tmp_path / "wyoming").mkdir()
    for name in ("__init__.py", "info.py"):
        (tmp_path / "wyoming" / name).touch()
    assert "1.5 or later" in refusal("wyoming", free_endpoint(), env={**os.environ, "PYTHONPATH": str(tmp_path)})
