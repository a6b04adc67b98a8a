"""Runs the Python blocks of one page in order, in one namespace: ``doc_runner.py ENDPOINT < {place: code}.json``.

Every address in them, and the default one, becomes ENDPOINT. A block that listens for ever is left after a while.
"""

import json
import re
import sys
import time

import zmq

from streamsep._wire import names

LISTEN_S = 1.5


class Enough(BaseException):
    pass


def run(code, place, namespace):
    receive, first_s = zmq.Socket.recv_multipart, None

    def receive_for_a_while(*args, **options):
        nonlocal first_s
        frames = receive(*args, **options)
        first_s = first_s or time.monotonic()
        if time.monotonic() - first_s > LISTEN_S:
            raise Enough
        return frames

    zmq.Socket.recv_multipart = receive_for_a_while
    try:
        exec(compile(code, place, "exec"), namespace)
    except Enough:
        pass
    finally:
        zmq.Socket.recv_multipart = receive


if __name__ == "__main__":
    names.DEFAULT_ENDPOINT = sys.argv.pop()
    page_namespace = {"__name__": "__main__"}
    for block_place, block in json.load(sys.stdin).items():
        run(re.sub(r"tcp://[\w.-]+:\d+", names.DEFAULT_ENDPOINT, block), block_place, page_namespace)
