"""What one open page is sent over its WebSocket. The format is private to the monitor.

Text frames are JSON with a ``kind``. A binary frame is a rate as a little-endian uint32, and then float32 samples.
The page sends back only the name of the stream that it wants to hear, or nothing to hear none.
"""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from aiohttp import WSMsgType, web

from streamsep._errors import StreamsepError
from streamsep._monitor.directory import Directory
from streamsep._monitor.ticks import Tick, Ticker
from streamsep._wire.format import PCM
from streamsep._wire.subscriber import Subscriber

LOOK_S = 0.2  # how soon a page learns that a room has come or gone


class Feed:
    """Each page has a subscriber of its own, so a slow one falls behind alone, and then skips to the present."""

    def __init__(self, page: web.WebSocketResponse, directory: Directory) -> None:
        self._page = page
        self._directory = directory
        self._heard = ""

    async def run(self, subscribe: Callable[[str], Subscriber], room: str | None) -> None:
        """Until the page closes. Without a room, it follows the first one that is heard of."""
        async with asyncio.TaskGroup() as tasks:
            sending = tasks.create_task(self._send_all(subscribe, room))
            async for frame in self._page:
                if frame.type is WSMsgType.TEXT:
                    self._heard = frame.data
            sending.cancel()

    async def _send_all(self, subscribe: Callable[[str], Subscriber], room: str | None) -> None:
        """The page is told which room it has before it gets anything of that room."""
        told, is_following = None, False
        try:
            async with asyncio.TaskGroup() as tasks:
                while True:
                    offered = self._directory.offered()
                    room = room or next(iter(offered), None)
                    news = {"room": room, "rooms": offered, "why_waiting": self._directory.why_waiting(room)}
                    if news != told:
                        await self._send("rooms", **(told := news))
                    if room and not is_following:
                        tasks.create_task(self._send_room(subscribe, room))
                        is_following = True
                    await asyncio.sleep(LOOK_S)
        except* ConnectionError:
            pass  # the page has gone, which ``run`` is about to see

    async def _send_room(self, subscribe: Callable[[str], Subscriber], room: str) -> None:
        try:
            with subscribe(room) as subscriber:
                await self._forward(subscriber)
        except StreamsepError as error:
            await self._send("notice", header={"type": "refused", "detail": str(error)})

    async def _forward(self, subscriber: Subscriber) -> None:
        ticker = Ticker()
        async for message in subscriber:
            if message.kind == "audio":
                for tick in ticker.add(message):
                    await self._send_tick(tick)
            else:
                await self._send(message.kind, header=message.header)

    async def _send_tick(self, tick: Tick) -> None:
        start_s, end_s = tick.sample / tick.rate, (tick.sample + tick.n_samples) / tick.rate
        await self._send("tick", start_s=start_s, end_s=end_s, levels_db=tick.levels_db(), active=sorted(tick.active))
        if (audio := tick.streams.get(self._heard)) is not None:
            await self._page.send_bytes(tick.rate.to_bytes(4, "little") + np.clip(audio, -1, 1).astype(PCM).tobytes())

    async def _send(self, kind: str, **fields: object) -> None:
        with suppress(ValueError):  # a number such as 1e999 is valid on the wire, but cannot be written again
            await self._page.send_str(json.dumps({"kind": kind, **fields}, allow_nan=False))
