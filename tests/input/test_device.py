import sys

import pytest

from streamsep import StreamsepError
from streamsep._input.arrays import PRESETS
from streamsep._input.device import DeviceSource
from streamsep._input.negotiate import StreamShape, negotiate
from streamsep._input.portaudio import InputDevice, find_again, find_device, list_devices
from tests.input.fake_sounddevice import FakeSounddevice

RATE = 16_000
ARRAY = ("Array: USB Audio (hw:1,0)", 4)


@pytest.fixture
def plug(monkeypatch):
    def install(*devices, **options):
        monkeypatch.setitem(sys.modules, "sounddevice", FakeSounddevice(*devices, **options))
        return sys.modules["sounddevice"]

    return install


@pytest.fixture
def opened(plug):
    fake = plug(ARRAY)
    source = DeviceSource(list_devices()[0], StreamShape(RATE, 4), (0, 3))
    source.open(64)
    yield fake, source
    source.close()
    fake.thawed.set()


def read_past_gap(source, cause):
    """The gap's length, and by how much the timeline is off after it, in seconds."""
    before = source.read()
    offset = before.audio[0, 0] - before.sample
    for _ in range(5000):
        block = source.read()
        n_lost = block.sample - before.sample - len(before.audio)
        if n_lost and block.cause == cause:
            return n_lost / RATE, (block.audio[0, 0] - block.sample - offset) / RATE
        before = block
    pytest.fail("no gap came")


def settle(source):
    for _ in range(50):
        source.read()


def test_only_the_chosen_channels_are_given(opened):
    block = opened[1].read()
    assert block.audio.shape[1] == 2
    assert set(block.audio[:, 1]) == {3}


def test_an_overflow_becomes_a_gap_on_a_true_timeline(opened):
    fake, source = opened
    settle(source)
    fake.lose_s = 0.5
    assert read_past_gap(source, "the device's buffer overflowed") == pytest.approx((0.5, 0), abs=0.1)


def test_an_array_that_comes_back_on_another_port_is_found_by_name(opened):
    fake, source = opened
    settle(source)
    fake.plugged = [("Webcam (hw:1,0)", 2), ("Array: USB Audio (hw:2,0)", 4)]
    assert read_past_gap(source, "the device was away")[1] == pytest.approx(0, abs=0.1)
    assert fake.streams[-1].device == fake.plugged[1]


def test_a_stream_that_can_never_be_closed_holds_up_neither_its_successor_nor_the_end(opened):
    fake, source = opened
    settle(source)
    fake.thawed.clear()
    fake.streams[0].is_frozen = True
    assert read_past_gap(source, "the device was away")[1] == pytest.approx(0, abs=0.1)
    assert fake.n_refreshes == 0
    source.close()
    assert source.read() is None
    assert not fake.streams[0].is_closed


def test_a_device_that_cannot_be_opened_is_a_clear_error(plug):
    fake = plug(ARRAY)
    source = DeviceSource(list_devices()[0], StreamShape(RATE, 4), (0, 1))
    fake.plugged = []
    with pytest.raises(StreamsepError, match=r"cannot open .*Device unavailable.*close other programs"):
        source.open(64)


@pytest.mark.parametrize(
    ("rates", "preset", "rate"),
    [
        ((16_000, 48_000), None, 16_000),
        ((16_000, 48_000), "pseye", 16_000),
        ((48_000,), "kinect", 48_000),
        ((16_000, 48_000), "uma8", 48_000),
        ((22_050,), None, 22_050),
    ],
)
def test_a_device_is_opened_at_a_rate_that_it_supports_with_all_its_channels(plug, rates, preset, rate):
    plug(ARRAY, rates=rates)
    assert negotiate(list_devices()[0], PRESETS.get(preset), channels=(0, 1)) == StreamShape(rate, 4)


def test_a_refused_rate_names_the_default(plug):
    plug(ARRAY)
    with pytest.raises(StreamsepError, match=r"refuses 44100 Hz.*default is 48000"):
        negotiate(list_devices()[0], rate=44_100)


@pytest.mark.parametrize(("n_channels", "found"), [(0, "0 input channels"), (1, "1 input channel,")])
def test_too_few_channels_says_what_was_found_and_needed_and_mentions_firmware(plug, n_channels, found):
    plug(("ReSpeaker 4 Mic Array", n_channels))
    with pytest.raises(StreamsepError, match=f"{found}.*2 or more.*firmware"):
        negotiate(find_device("respeaker", list_devices()))


DEVICES = [
    InputDevice(0, "HDA Intel: HDMI (hw:0,3)", "ALSA", 0, 44_100),
    InputDevice(1, "Array: USB Audio (hw:1,0)", "ALSA", 6, 16_000),
    InputDevice(2, "Array: USB Audio (hw:2,0)", "ALSA", 6, 16_000),
    InputDevice(3, "sysdefault", "ALSA", 128, 48_000),
    InputDevice(4, "default", "ALSA", 32, 44_100),
    InputDevice(5, "Microphone (miniDSP UMA-16 Arra", "MME", 2, 44_100, 0.09),
    InputDevice(6, "Microphone (miniDSP UMA-16 Array)", "Windows DirectSound", 16, 44_100, 0.12),
    InputDevice(7, "Microphone (miniDSP UMA-16 Array)", "Windows WASAPI", 16, 48_000, 0.003),
]


@pytest.mark.parametrize(
    ("query", "index"), [("2", 2), ("hw:1,0", 1), ("ARRAY hw:2", 2), ("default", 4), ("uma-16", 7), ("uma mme", 5)]
)
def test_a_device_is_found_by_number_name_or_words(query, index):
    assert find_device(query, DEVICES).index == index


def test_an_ambiguous_name_lists_just_the_candidates():
    with pytest.raises(StreamsepError, match=r"hw:1,0.*hw:2,0") as caught:
        find_device("usb", DEVICES)
    assert "default" not in str(caught.value)


@pytest.mark.parametrize("query", ["kinect", "", ".*"])
def test_an_unknown_name_lists_the_inputs(query):
    with pytest.raises(StreamsepError, match=r"no device matches.*hw:1,0.*sysdefault") as caught:
        find_device(query, DEVICES)
    assert "HDMI" not in str(caught.value)


def test_another_rooms_array_of_the_same_make_is_never_taken_for_a_lost_one():
    assert find_again(DEVICES[1], DEVICES[2:], others={DEVICES[2].name}) is None
    assert find_again(DEVICES[1], DEVICES[2:], others=set()) == DEVICES[2]
