"""`streamsep status` for the service, sender or hub in this container. A hub is healthy while any of its rooms is well.

It finds the service as the service finds its own settings, in STREAMSEP_BIND and STREAMSEP_KEY. An encrypted service
must have its own public key among those that it allows.
"""

import os
import re
import sys

from streamsep import StreamsepError, Subscriber
from streamsep._wire.survey import survey


def setting(name: str) -> str | None:
    values = (os.environ.get(f"STREAMSEP_{scope}{name}") for scope in ("SERVE_", "SEND_", "HUB_", ""))
    return next(filter(None, values), None)


def trouble() -> str | None:
    endpoint = re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", setting("BIND") or "tcp://127.0.0.1:5555")
    endpoint = endpoint.replace("//[::]:", "//[::1]:")
    with Subscriber(endpoint, speakers=[], server_key=setting("KEY"), key=setting("KEY")) as subscriber:
        rooms = survey(subscriber, endpoint, None)
    return None if any(room.is_well for room in rooms) else rooms[0].findings[0].detail


if __name__ == "__main__":
    try:
        sys.exit(trouble())
    except StreamsepError as error:
        sys.exit(str(error))
