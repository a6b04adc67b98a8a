"""The real ``send`` and ``serve --from``, each in a process of its own."""

import json
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile as sf

from bench.tools.harness import stdin_flags, write_all
from streamsep import StreamsepError, Subscriber
from streamsep._cli.options import Choices
from streamsep._cli.sources import setup_for_capture
from streamsep._input.arrays import PRESETS
from streamsep._wire.keys import create_keys
from streamsep._wire.link import Target
from streamsep._wire.raw import Capture
from streamsep._wire.receiver import Receiver
from tests.rooms import conversation
from tests.support import ROOT, need
from tests.wire import far_apart
from tests.wire.rooms import PATIENCE_S, RATE, free_endpoint, read_until, refusal, running, wait_until

NOISE = (0.01 * np.random.default_rng(0).standard_normal((RATE, 6))).astype(np.float32)
CUT_S = 5


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def noise(tmp_path):
    sf.write(tmp_path / "noise.wav", NOISE, RATE, "FLOAT")
    return ["--file", tmp_path / "noise.wav", "--loop"]


def until(subscriber, kind):
    return read_until(subscriber, lambda message: kind in (message.kind, message.type))


def offsets(messages, reference):
    """Where in the looped reference each block is, less where the service puts it. It fails if one is not in it."""
    streams, found = defaultdict(list), set()
    looped = np.tile(reference, 2)
    for message in (each for each in messages if each.kind == "audio"):
        streams[message.header["sample"]].append(message)
    blocks = list(streams.values())
    for before, block, after in zip(blocks, blocks[1:], blocks[2:], strict=False):
        if not len(before) == len(block) == len(after):  # each stream is a message of its own, and may be missing
            continue
        heard, sample = sum(each.audio for each in block), block[0].header["sample"]
        known = [(sample + offset) % len(reference) for offset in found]
        starts = [*known, *np.flatnonzero(np.abs(reference - heard[0]) < 1e-6).tolist()]
        start = next(each for each in starts if np.allclose(looped[each : each + len(heard)], heard, 0, 1e-5))
        found.add((start - sample) % len(reference))
    return found


def test_a_cut_of_five_seconds_on_a_far_link_is_a_gap_and_people_keep_their_ids(stack, tmp_path):
    need(far_apart.is_possible(), "needs root, iproute2 and /dev/net/tun")
    scene, hosts = conversation(), stack.enter_context(far_apart.far_apart(0.05))
    audio = scene.mixture[: 7 * RATE]  # each of the two alone
    sf.write(tmp_path / "room.wav", audio, RATE, "FLOAT")
    (tmp_path / "ring.json").write_text(json.dumps({"mics_m": scene.mics_m.tolist()}))
    (pi_public, pi_secret), (desk_public, desk_secret) = create_keys(tmp_path / "pi"), create_keys(tmp_path / "desk")
    far, near = f"tcp://{far_apart.ADDRESSES[0]}:5555", f"ipc://{tmp_path}/room"
    pi, desk = ([*host, "-m", "streamsep"] for host in hosts)
    send = ["send", "--file", tmp_path / "room.wav", "--loop", "--array", tmp_path / "ring.json", "--block-ms", 32]
    send += ["--bind", far, "--key", pi_secret, "--allow", desk_public]
    serve = ["serve", "--from", far, "--server-key", pi_public, "--client-key", desk_secret, "--bind", near]
    service = stack.enter_context(running(*serve, program=desk, cwd=ROOT))
    subscriber = stack.enter_context(Subscriber(near, max_delay_s=None))

    def hear_both():
        """Gives the messages, and the id of whoever began to talk from each seat."""
        ids = {}

        def has_both(message):
            if message.type == "speech_started" and (azimuth_deg := message.header["azimuth_deg"]) is not None:
                seat = min(scene.azimuths_deg, key=lambda seat_deg: abs(seat_deg - azimuth_deg))
                ids[seat] = message.speaker
            return len(ids) == 2

        return read_until(subscriber, has_both), ids

    waiting = until(subscriber, "status")[-1].header
    assert (waiting["well"], waiting["warning_codes"], far in waiting["warnings"][0]) == (False, ["no_input"], True)
    sender = stack.enter_context(running(*send, program=pi, cwd=ROOT))
    before, ids = hear_both()
    assert len(set(ids.values())) == 2

    hosts.cut()
    mend_at_s = time.monotonic() + CUT_S
    before += until(subscriber, "device_lost")
    time.sleep(max(mend_at_s - time.monotonic(), 0))
    hosts.mend()
    gap = until(subscriber, "gap")[-1].header
    after, ids_after = hear_both()
    print(f"a cut of {CUT_S} s lost {gap['n_samples'] / RATE:.2f} s")
    assert gap["n_samples"] > (CUT_S - 1.5) * RATE
    assert ids_after == ids
    (offset,) = offsets(before, audio[:, 0])
    assert offsets(after, audio[:, 0]) == {offset}  # so the gap has the exact length of what was lost

    sender.kill()
    stack.enter_context(running(*send, program=pi, cwd=ROOT))
    read_until(subscriber, lambda message: message.type == "gap" and "restarted" in message.header["detail"])
    last, ids_at_last = hear_both()
    assert ids_at_last == ids
    assert len(offsets(last, audio[:, 0])) == 1
    assert {each.header["run"] for each in before + after + last} == {waiting["run"]}
    assert "ring.json" in service.log()


def test_a_preset_travels_with_the_audio_and_another_array_begins_another_run(stack, noise):
    far, near = free_endpoint(), free_endpoint()
    sender = stack.enter_context(running("send", *noise, "--array", "respeaker4", "--bind", far))
    service = stack.enter_context(running("serve", "--from", far, "--bind", near))
    subscriber = stack.enter_context(Subscriber(near))

    def microphones():
        status = read_until(subscriber, lambda message: "channels" in message.header)[-1].header
        return [each["channel"] for each in status["channels"]], status["loopback"]

    assert microphones() == ([1, 2, 3, 4], [5])
    wait_until(lambda: "noise.wav (ReSpeaker USB 4-Mic v2)" in service.log())
    sender.terminate()
    assert sender.wait(PATIENCE_S) == 0
    stack.enter_context(running("send", *noise, "--channels", "3,0", "--bind", far))
    until(subscriber, "restarted")
    assert microphones() == ([3, 0], [])
    service.terminate()
    assert service.wait(PATIENCE_S) == 0
    assert "Traceback" not in service.log() + sender.log()


def test_a_pipe_is_sent_bit_for_bit_to_a_receiver_that_restarts_without_numba_or_scipy(stack):
    far, program = free_endpoint(), [sys.executable, "-X", "importtime", "-m", "streamsep"]
    flags = ["send", *stdin_flags(NOISE, RATE), "--channels", "4,1", "--bind", far]
    sender = stack.enter_context(running(*flags, program=program, stdin=subprocess.PIPE, bufsize=0))
    for lap in range(2):
        with Receiver(Target.load(far)) as receiver:
            wait_until(lambda receiver=receiver: receiver.receive() or receiver.capture)
            write_all(sender.stdin, NOISE[:4000])
            blocks = []
            while sum(len(audio) for _, audio in blocks) < 4000:
                blocks.append(wait_until(receiver.receive))
        assert blocks[0][0].sample == 4000 * lap
        np.testing.assert_array_equal(np.concatenate([audio for _, audio in blocks]), NOISE[:4000, [4, 1]])
    sender.stdin.close()
    assert sender.wait(PATIENCE_S) == 0
    assert [name for name in ("numpy", "numba", "scipy", "rich") if f" {name}\n" in sender.log()] == ["numpy"]


def test_a_device_is_known_by_its_name_and_needs_neither_numba_nor_scipy(stack):
    script = (
        "import sys; from tests.input.fake_sounddevice import FakeSounddevice\n"
        "sys.modules['sounddevice'] = FakeSounddevice(('ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:1,0)', 6))\n"
        "sys.modules['numba'] = sys.modules['scipy'] = None\n"
        "from streamsep._cli.main import main; main()"
    )
    far = free_endpoint()
    flags = ["send", "--device", "respeaker", "--bind", far]
    stack.enter_context(running(*flags, program=[sys.executable, "-c", script], cwd=ROOT))
    receiver = stack.enter_context(Receiver(Target.load(far)))
    assert wait_until(receiver.receive)[1][0].tolist() == [1, 2, 3, 4, 5]
    assert receiver.capture.mics_m == PRESETS["respeaker4"].mics_m


def test_a_key_that_is_not_allowed_gets_one_line(noise, tmp_path):
    (public, secret), (_, stranger) = create_keys(tmp_path / "pi"), create_keys(tmp_path / "stranger")
    far = free_endpoint()
    with running("send", *noise, "--bind", far, "--key", secret, "--allow", public) as sender:
        wait_until(lambda: "serving" in sender.log())
        flags = ["--server-key", public, "--client-key", stranger, "--bind", free_endpoint()]
        with running("serve", "--from", far, *flags) as service:
            assert service.wait(5 * PATIENCE_S) == 2
            assert "does not allow this key" in service.log().splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("send", "exactly one source"),
        ("send --stdin f32le:16000:1", "mono"),
        ("send --stdin f32le:16000:2 --bind tcp://0.0.0.0:5555", "--insecure"),
        ("serve --from tcp://127.0.0.1:1 --file a.wav", "exactly one source"),
        ("serve --from pi.local", "tcp://HOST:PORT"),
        ("serve --from tcp://127.0.0.1:1 --client-key a", "--server-key"),
        ("serve --from tcp://127.0.0.1:1 --server-key a --key b", "--client-key"),
        ("serve --file a.wav --server-key a", "are for --from"),
    ],
)
def test_a_mistake_gets_one_line(arguments, words):
    assert words in refusal(*arguments.split())


RESPEAKER = PRESETS["respeaker4"]
WHOLE = Capture("pipe", RATE, 6, tuple(range(6)))
PICKED = Capture("card", RATE, 6, (1, 2, 3, 4), (5,), RESPEAKER.title, RESPEAKER.mics_m)


@pytest.mark.parametrize(
    ("capture", "choices", "columns", "mics_m"),
    [
        (WHOLE, Choices(), (0, 1, 2, 3, 4, 5), None),
        (WHOLE, Choices(array=RESPEAKER), (1, 2, 3, 4, 5), RESPEAKER.mics_m),
        (WHOLE, Choices(loopback=(0,)), (1, 2, 3, 4, 5, 0), None),
        (PICKED, Choices(), (1, 2, 3, 4, 5), RESPEAKER.mics_m),
        (PICKED, Choices(channels=(3, 1), loopback=()), (3, 1), RESPEAKER.mics_m[2::-2]),
        (PICKED, Choices(array=PRESETS["pseye"]), (1, 2, 3, 4, 5), PRESETS["pseye"].mics_m),
    ],
)
def test_the_services_own_flags_refine_what_the_sender_chose(capture, choices, columns, mics_m):
    setup = setup_for_capture(capture, choices)
    assert (setup.columns, setup.settings.mics_m) == (columns, mics_m)


def test_a_channel_that_is_not_sent_cannot_be_chosen():
    with pytest.raises(StreamsepError, match="channels 1-5, and not 0"):
        setup_for_capture(PICKED, Choices(channels=(0, 1)))
