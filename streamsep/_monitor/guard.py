"""Keeps other web sites out. Any page in the user's browser can send requests to loopback, and this is a microphone."""

import re

from aiohttp import web
from aiohttp.typedefs import Handler

# Another name means that somebody's DNS points here. Any port will do, since an SSH tunnel may change it.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)

PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@web.middleware
async def own_page_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
    if not _OWN_HOST.fullmatch(host):
        raise web.HTTPForbidden(text="Open this page as 127.0.0.1 or localhost.")
    if (origin is not None or "Upgrade" in request.headers) and origin != f"http://{host}":
        raise web.HTTPForbidden(text="Only the monitor's own page may connect.")
    return await handler(request)
