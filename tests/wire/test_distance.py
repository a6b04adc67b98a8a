"""Eight speakers and the rest, at 48 kHz, between two hosts."""

import subprocess
import sys
from contextlib import ExitStack

import pytest
import zmq

from streamsep._wire.distance import binding_with_long_queue
from tests.support import ROOT, need
from tests.wire import far_apart
from tests.wire.far_ends import SPEAKERS
from tests.wire.rooms import ANY_PORT, PATIENCE_S, plain_socket, running, wait_until

ENDPOINT = f"tcp://{far_apart.ADDRESSES[0]}:5555"
DURATION_S = 4
EVERYTHING_S = DURATION_S * (len(SPEAKERS) + 1)


@pytest.fixture
def stack():
    need(far_apart.is_possible(), "needs root, iproute2 and /dev/net/tun")
    with ExitStack() as stack:
        yield stack


def start(stack, host, *arguments):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return stack.enter_context(running("-m", "tests.wire.far_ends", *arguments, program=host, cwd=ROOT, **pipes))


def seconds_from(process):
    return float(process.communicate(timeout=2 * PATIENCE_S)[0] or pytest.fail(process.log()))


def test_nothing_is_lost_over_a_round_trip_of_150_ms_while_another_subscriber_stalls(stack):
    here, there = stack.enter_context(far_apart.far_apart(0.15))
    room = start(stack, here, "talk", ENDPOINT, 2, DURATION_S)
    stalled = start(stack, there, "stall", ENDPOINT, "audio/")
    wait_until(lambda: "subscribed" in room.log())
    assert seconds_from(start(stack, there, "hear", ENDPOINT)) == EVERYTHING_S
    assert 0 < seconds_from(stalled) < 2.2


def test_nothing_is_lost_over_that_link_behind_a_hub(stack):
    here, there = stack.enter_context(far_apart.far_apart(0.15))
    start(stack, here, "talk", "tcp://127.0.0.1:5601", 1, DURATION_S)
    hub = ["-m", "streamsep", "hub", "tcp://127.0.0.1:5601", "--bind", ENDPOINT, "--insecure"]
    stack.enter_context(running(*hub, program=here, cwd=ROOT))
    assert seconds_from(start(stack, there, "hear", ENDPOINT)) == EVERYTHING_S


def test_a_stalled_subscriber_of_one_stream_is_not_owed_the_long_queue_and_is_served_again(stack):
    here, there = stack.enter_context(far_apart.far_apart(0.15))
    room = start(stack, here, "talk", ENDPOINT, 1, 2 * DURATION_S)
    stalled = start(stack, there, "stall", ENDPOINT, "audio/lab/1/")
    wait_until(lambda: "finished" in room.log())
    assert 0 < seconds_from(stalled) < 2.2


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit what is unsent")
def test_the_kernel_does_not_hoard_for_a_reader_that_falls_behind():
    with zmq.Context() as context, context.socket(zmq.PUSH) as outlet:
        outlet.sndhwm, outlet.linger, n_kilobytes = 2, 0, 0
        with binding_with_long_queue(outlet):
            outlet.bind(ANY_PORT)
        with plain_socket(outlet.last_endpoint.decode(), kind=zmq.PULL, rcvhwm=2, rcvbuf=16_384):
            while n_kilobytes < 1000 and outlet.poll(300, zmq.POLLOUT):
                outlet.send(bytes(1000))
                n_kilobytes += 1
    assert n_kilobytes < 300
