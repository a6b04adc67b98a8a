"""Exits with 0 if the service or hub in this container publishes a status whose input is not lost.

It finds the service as the service finds its own settings, in STREAMSEP_BIND and STREAMSEP_KEY. An encrypted service
must have its own public key among those that it allows.
"""

import os
import re
import sys
import time

from streamsep import StreamsepError, Subscriber

LIMIT_S = 4.0  # a new subscriber is sent the status at once, and then every second


def setting(name: str) -> str | None:
    values = (os.environ.get(f"STREAMSEP_{scope}{name}") for scope in ("SERVE_", "HUB_", ""))
    return next(filter(None, values), None)


def trouble() -> str | None:
    endpoint = re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", setting("BIND") or "tcp://127.0.0.1:5555")
    endpoint = endpoint.replace("//[::]:", "//[::1]:")
    found, deadline_s = f"no status from {endpoint}", time.monotonic() + LIMIT_S
    with Subscriber(endpoint, speakers=[], server_key=setting("KEY"), key=setting("KEY")) as subscriber:
        while (left_s := deadline_s - time.monotonic()) > 0:
            message = subscriber.receive(left_s)
            if message and message.kind == "status":
                if not message.header.get("input_lost"):
                    return None
                found = f"room {message.room} has lost its input"
    return found


if __name__ == "__main__":
    try:
        sys.exit(trouble())
    except StreamsepError as error:
        sys.exit(str(error))
