"""How many rooms one hub carries: python -m bench.hub

A real `streamsep hub` stands between real publishers and one subscriber who takes everything. Each room sends three
speakers and the rest, in 4 ms blocks at 16 kHz, out of step with the other rooms. Nothing is separated. All three
processes share this machine, so the largest load carried is a lower bound; the hub's own CPU time is given too.
"""

import argparse
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import zmq

from bench.tools.report import report
from streamsep import Separated
from streamsep._wire.keys import create_keys, read_allowed, read_pair
from streamsep._wire.outlet import Binding
from streamsep._wire.publisher import Publisher

RATE, BLOCK, N_SPEAKERS = 16_000, 64, 3
ANY_PORT = "tcp://127.0.0.1:*"
MAX_P99_MS = 50  # a load counts as carried if nothing is lost and the delay stays under this
TIMED_EVERY = 7  # parsing every header would make the subscriber the limit
PATIENCE_MS = 60_000


def feed(n_rooms: int, duration_s: float, key_file: Path | None, parent) -> None:
    """All the rooms, in one process. A block is stamped with when it was due, so falling behind counts as delay."""
    binding = Binding(ANY_PORT, read_pair(key_file), read_allowed([key_file])) if key_file else Binding(ANY_PORT)
    audio = np.random.default_rng(0).standard_normal(BLOCK).astype(np.float32)
    speakers = dict.fromkeys(range(1, N_SPEAKERS + 1), audio)
    with ExitStack() as stack:
        rooms = [
            stack.enter_context(Publisher(binding, f"room-{n}", RATE, status=lambda: {"speakers": []}))
            for n in range(n_rooms)
        ]
        parent.send([room.endpoint for room in rooms])
        while not parent.poll(0.02):
            for room in rooms:
                room.poll()
        parent.recv()
        start_ns, n_blocks = time.time_ns(), round(duration_s * RATE / BLOCK)
        for step in range(n_blocks * n_rooms):
            due_ns = start_ns + step * BLOCK * 10**9 // (RATE * n_rooms)
            if (early_ns := due_ns - time.time_ns()) > 0:
                time.sleep(early_ns / 1e9)
            rooms[step % n_rooms].publish(Separated(step // n_rooms * BLOCK, speakers, audio), due_ns)
        parent.send(n_blocks * n_rooms * (N_SPEAKERS + 1))
        parent.recv()


def read(socket: zmq.Socket, feeder) -> tuple[int, int, list[float]]:
    """How many messages were sent and received, and a sample of their delays."""
    n_received, delays_ms = 0, []
    socket.rcvtimeo = 500
    while True:
        try:
            topic, header, _ = socket.recv(), socket.recv(), socket.recv()
        except zmq.Again:
            if feeder.poll():
                return feeder.recv(), n_received, delays_ms
            continue
        if topic.startswith(b"audio/"):
            n_received += 1
            if n_received % TIMED_EVERY == 0:
                delays_ms.append((time.time_ns() - json.loads(header)["captured_ns"]) / 1e6)


def measure(n_rooms: int, duration_s: float, key_file: Path | None) -> dict:
    spawn = multiprocessing.get_context("spawn")
    feeder, feeders_end = spawn.Pipe()
    with ExitStack() as stack:
        process = spawn.Process(target=feed, args=(n_rooms, duration_s, key_file, feeders_end))
        process.start()
        stack.callback(process.kill)
        feeders_end.close()
        security = [f"--{option}={key_file}" for option in ("key", "allow", "server-key")] if key_file else []
        command = [sys.executable, "-m", "streamsep", "hub", *feeder.recv(), "--bind", ANY_PORT, *security]
        hub = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        stack.callback(hub.kill)
        endpoint = hub.stderr.readline().partition("publishing on ")[2].partition(";")[0]

        socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
        socket.linger, socket.rcvtimeo, socket.rcvhwm = 0, PATIENCE_MS, 1000 * n_rooms
        if key_file:
            key = read_pair(key_file)
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = key.public, key.public, key.secret
        socket.subscribe(b"")
        socket.connect(endpoint)
        greeted = set()
        while len(greeted) < n_rooms:
            greeted.add(socket.recv_multipart()[0])

        usage = psutil.Process(hub.pid)
        before_s = sum(usage.cpu_times()[:2])
        feeder.send("start")
        n_sent, n_received, delays_ms = read(socket, feeder)
        cores = (sum(usage.cpu_times()[:2]) - before_s) / duration_s
        median_ms, p99_ms = np.percentile(delays_ms, [50, 99])
        return {
            "rooms": n_rooms,
            "messages/s": round(n_sent / duration_s),
            "lost": n_sent - n_received,
            "median ms": median_ms,
            "p99 ms": p99_ms,
            "hub cores": cores,
            "hub MB": usage.memory_info().rss / 1e6,
            "carried": bool(n_sent == n_received and p99_ms < MAX_P99_MS),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rooms", type=int, nargs="+", default=[1, 4, 8, 16, 32, 48, 64, 96, 128])
    parser.add_argument("--seconds", type=float, default=4, help="at each load")
    arguments = parser.parse_args()
    tables = {}
    with tempfile.TemporaryDirectory() as folder:
        _, key_file = create_keys(Path(folder, "everyone"))
        for title, key in (("Plain", None), ("CURVE on both sides", key_file)):
            rows = tables[title] = []
            for n_rooms in arguments.rooms:
                rows.append(measure(n_rooms, arguments.seconds, key))
                if not any(row["carried"] for row in rows[-2:]) and len(rows) > 1:  # one failure may be a hiccup
                    break
    tables["Most rooms carried"] = [
        {"sockets": title, "rooms": max((row["rooms"] for row in rows if row["carried"]), default=0)}
        for title, rows in tables.items()
    ]
    report("hub", tables)


if __name__ == "__main__":
    main()
