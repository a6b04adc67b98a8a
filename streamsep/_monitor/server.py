"""The web server: the page's files, and one feed for each open page."""

import asyncio
import errno
import os
import socket
import threading
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import Self

from aiohttp import web

from streamsep._errors import StreamsepError
from streamsep._monitor.directory import Directory
from streamsep._monitor.feed import Feed
from streamsep._monitor.guard import PAGE_HEADERS, own_page_only
from streamsep._wire.subscriber import Subscriber

PAGE = Path(__file__).parent / "page"
# Spelled out, because on Windows the system's table may call a script plain text, which browsers refuse to run.
CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
MAX_PAGES = 16  # each costs a subscription to all of a room's audio
HEARTBEAT_S = 20.0  # frees the place of a page whose tunnel has died
MAX_REQUEST_BYTES = 256  # a page sends only a stream's name


class Monitor:
    """Serves the page on loopback from a thread of its own, while it is entered.

    Args:
        endpoint, server_key, key: As for ``Subscriber``.
        room: The only room to show. By default the page offers every room that is heard.
        port: 0 picks a free one.

    Raises:
        StreamsepError: The port is taken, or an argument is not valid.
    """

    def __init__(
        self,
        endpoint: str,
        room: str | None = None,
        port: int = 0,
        *,
        server_key: Path | None = None,
        key: Path | None = None,
    ) -> None:
        self._subscribe = partial(Subscriber, endpoint, server_key=server_key, key=key)
        self._subscribe(room=room, speakers=[]).close()  # a mistake shows before anything is served
        self._directory = Directory(endpoint, room)
        self._listener = _listen(port)
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}/"
        self._pages: set[web.WebSocketResponse] = set()
        self._stopping = threading.Event()
        self._outcome: Future[None] = Future()

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, name="monitor", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        wait([self._outcome])

    def wait(self, timeout_s: float) -> bool:
        """Whether it has ended. Raises whatever ended it, such as a service that refuses the keys."""
        if wait([self._outcome], timeout_s).done:
            self._outcome.result()
        return self._outcome.done()

    def _run(self) -> None:
        try:
            # Windows' default loop cannot watch a ZeroMQ socket.
            with self._listener, asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                runner.run(self._serve())
        except BaseException as error:
            self._outcome.set_exception(error)
        else:
            self._outcome.set_result(None)

    async def _serve(self) -> None:
        app = web.Application(middlewares=[own_page_only])
        app.router.add_get("/feed", self._feed)
        for path in PAGE.iterdir():
            if path.suffix in CONTENT_TYPES:
                app.router.add_get("/" + path.name.removesuffix("index.html"), partial(_file, path))
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener).start()
            await self._watch_rooms()
        finally:
            await runner.cleanup()

    async def _watch_rooms(self) -> None:
        with self._subscribe(speakers=[]) as subscriber:
            while not self._stopping.is_set():
                if message := subscriber.receive(0):
                    self._directory.note(message)
                await asyncio.sleep(0 if message else 0.05)

    async def _feed(self, request: web.Request) -> web.StreamResponse:
        if len(self._pages) >= MAX_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open already; close one.")
        if "Upgrade" not in request.headers:  # a browser hides why a WebSocket was refused, so the page asks plainly
            return web.Response(status=204, headers=PAGE_HEADERS)
        page = web.WebSocketResponse(heartbeat=HEARTBEAT_S, max_msg_size=MAX_REQUEST_BYTES, compress=False)
        self._pages.add(page)
        try:
            await page.prepare(request)
            room = self._directory.only_room or request.query.get("room")
            await Feed(page, self._directory).run(lambda name: self._subscribe(room=name), room)
        finally:
            self._pages.remove(page)
        return page


async def _file(path: Path, _request: web.Request) -> web.Response:
    content_type = CONTENT_TYPES[path.suffix]
    return web.Response(body=path.read_bytes(), content_type=content_type, charset="utf-8", headers=PAGE_HEADERS)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = "it is already in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0)
        raise StreamsepError(f"cannot serve the page on port {port}: {cause}; choose another with --port") from None
