"""A microphone in Wyoming, the protocol of Home Assistant's voice satellites."""

import asyncio
import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from typing import Self, cast

from wyoming.audio import AudioChunk, AudioFormat, AudioStart, AudioStop
from wyoming.event import async_read_event, async_write_event
from wyoming.info import Attribution, Describe, Info, MicProgram
from wyoming.ping import Ping, Pong

from streamsep._errors import StreamsepError
from streamsep._wire.names import Endpoint

RATE, WIDTH, N_CHANNELS = 16_000, 2, 1  # what satellites and wake-word engines take
CHUNK_MS = 20  # whatever the service's blocks are: few events, and little delay
MAX_WAITING_CHUNKS = 100  # 2 s, the longest look-ahead, which can come at once; a slower client loses the oldest
SEND_BUFFER_BYTES = 16_384  # the system would otherwise queue minutes of audio for a client that has stalled
MAX_CLIENTS = 16  # far above real use; more are turned away
MAX_REQUEST_BYTES = 65_536  # a microphone is sent only short questions
CLOSE_LIMIT_S = 1.0  # for the last audio to leave
_CHUNK_BYTES = RATE * WIDTH * N_CHANNELS * CHUNK_MS // 1000


class Microphone:
    """Serves on a thread of its own while it is entered. One other thread may ``write`` to it, which never waits.

    Attributes:
        uri: With the real port, if any free one would do.

    Raises:
        StreamsepError: The address cannot be bound.
    """

    def __init__(self, address: Endpoint, say: Callable[[str], None]) -> None:
        family, host = socket.AF_INET6 if address.is_ipv6 else socket.AF_INET, address.host.strip("[]*")
        try:
            self._socket = socket.create_server((host, address.port), family=family)
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
            raise StreamsepError(f"cannot listen on {address}: {cause}; choose another --uri") from None
        self.uri = str(Endpoint(address.host, self._socket.getsockname()[1]))
        self._say = say
        self._clients: dict[_Client, asyncio.Task[None]] = {}
        self._unsent = b""
        self._loop, self._is_over = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="streamsep-wyoming", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._is_over.set)
        self._thread.join()

    def write(self, pcm: memoryview) -> int:
        """Take 16-bit samples, as a file would."""
        data = self._unsent + pcm
        n_whole = len(data) - len(data) % _CHUNK_BYTES
        for start in range(0, n_whole, _CHUNK_BYTES):
            self._loop.call_soon_threadsafe(self._offer, data[start : start + _CHUNK_BYTES])
        self._unsent = data[n_whole:]
        return len(pcm)

    def _offer(self, chunk: bytes | None) -> None:
        for client in self._clients:
            client.offer(chunk)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._greet, sock=self._socket, limit=MAX_REQUEST_BYTES)
        await self._is_over.wait()
        server.close()
        self._offer(None)
        if self._clients:
            await asyncio.wait(self._clients.values(), timeout=CLOSE_LIMIT_S)

    def _greet(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CLIENTS:
            self._say(f"turned a client away, since {MAX_CLIENTS} are connected already")
            writer.close()
            return
        client, host = _Client(reader, writer), (writer.get_extra_info("peername") or ["nowhere"])[0]
        self._say(f"a client at {host} is listening")

        def part(_: object) -> None:
            del self._clients[client]
            self._say(f"a client at {host} has gone")

        self._clients[client] = asyncio.create_task(client.run())
        self._clients[client].add_done_callback(part)


class _Client:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = cast(asyncio.StreamReader, _ShortReader(reader)), writer
        self._waiting: deque[tuple[int, bytes | None]] = deque(maxlen=MAX_WAITING_CHUNKS)
        self._has_news = asyncio.Event()
        self._time_ms = 0
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        writer.transport.set_write_buffer_limits(0)

    def offer(self, chunk: bytes | None) -> None:
        """``None`` ends the audio."""
        self._waiting.append((self._time_ms, chunk))
        self._time_ms += CHUNK_MS
        self._has_news.set()

    async def run(self) -> None:
        """Until the audio ends, or the client goes or breaks the protocol."""
        halves = [asyncio.create_task(self._send()), asyncio.create_task(self._answer())]
        try:
            await asyncio.wait(halves, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for half in halves:
                half.cancel()
            self._writer.transport.abort()

    async def _send(self) -> None:
        with suppress(OSError):
            await async_write_event(AudioStart(RATE, WIDTH, N_CHANNELS, timestamp=0).event(), self._writer)
            while True:
                while not self._waiting:
                    self._has_news.clear()
                    await self._has_news.wait()
                time_ms, chunk = self._waiting.popleft()
                if chunk is None:
                    break
                await async_write_event(AudioChunk(RATE, WIDTH, N_CHANNELS, chunk, time_ms).event(), self._writer)
            await async_write_event(AudioStop(time_ms).event(), self._writer)

    async def _answer(self) -> None:
        # The library trusts an event's shape, so a malformed one can raise any of these.
        with suppress(OSError, EOFError, AttributeError, LookupError, TypeError, RecursionError):
            while event := await async_read_event(self._reader):
                if Describe.is_type(event.type):
                    await async_write_event(_info().event(), self._writer)
                elif Ping.is_type(event.type):
                    await async_write_event(Pong(Ping.from_event(event).text).event(), self._writer)
                await asyncio.sleep(0)  # a flood of requests must not hold up the audio


class _ShortReader:
    """The library reads whatever length an event announces."""

    def __init__(self, reader: asyncio.StreamReader) -> None:
        self._reader, self.readline = reader, reader.readline

    async def readexactly(self, n_bytes: int) -> bytes:
        if n_bytes > MAX_REQUEST_BYTES:
            raise EOFError
        return await self._reader.readexactly(n_bytes)


def _info() -> Info:
    program = MicProgram(
        name="streamsep",
        attribution=Attribution(name="streamsep", url=""),
        installed=True,
        description="Whoever has the floor, without those who talk over them",
        version=version("streamsep"),
        mic_format=AudioFormat(RATE, WIDTH, N_CHANNELS),
    )
    return Info(mic=[program])
