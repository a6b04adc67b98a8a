import re
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from streamsep import Event
from streamsep._monitor.server import Monitor
from streamsep._wire.hub import Hub
from streamsep._wire.link import Target
from streamsep._wire.outlet import Binding
from tests.wire.rooms import free_endpoint

# Taps whatever the page connects to the loudspeakers, and lists the frequencies in it. A click would add others.
EAR = """
const connect = AudioNode.prototype.connect;
const options = { fftSize: 8192, smoothingTimeConstant: 0 };
let ear;
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) {
    if (ear?.context !== this.context) ear = new AnalyserNode(this.context, options);
    connect.call(this, ear);
  }
  return connect.call(this, target);
};
window.heardHertz = () => {
  const levels = new Float32Array(ear.frequencyBinCount);
  ear.getFloatFrequencyData(levels);
  const step = ear.context.sampleRate / ear.fftSize;
  const hertz = [...levels].flatMap((level, bin) => (level > -100 ? [bin * step] : []));
  return [...new Set(hertz.map((each) => 100 * Math.round(each / 100)))].join();
};
"""
HAS_COLOUR = """(canvas, [red, green, blue]) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const near = (at, value) => Math.abs(data[at] - value) < 12;
  return data.some((_, at) => at % 4 === 0 && near(at, red) && near(at + 1, green) && near(at + 2, blue));
}"""
FIRST_SPEAKER_RGB = [0x4C, 0xC9, 0xF0]


def row(page, title):
    return page.get_by_role("button", name=f"Hear: {title}")


def wait_to_hear(page, hertz):
    page.wait_for_function("(hertz) => heardHertz() === hertz", arg=hertz, polling=50, timeout=30_000)


def test_the_page_shows_the_room_and_asks_nobody_else(page, monitor):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(monitor.url)
    expect(row(page, "Speaker 1")).to_contain_text("talking · 40°")
    expect(row(page, "Speaker 2")).to_contain_text("quiet · 80°")
    expect(page.get_by_role("status")).to_have_text("Live")
    expect(page.locator("#delay")).to_have_text("9.3 ms")
    expect(page.locator("#channels .fault")).to_have_text("1: silent")
    for canvas in (row(page, "Speaker 1").locator("canvas"), page.locator("#simplex"), page.locator("#directions")):
        assert canvas.evaluate(HAS_COLOUR, FIRST_SPEAKER_RGB)
    assert all(url.startswith(monitor.url) for url in asked)


@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_a_click_plays_that_stream_alone_and_another_stops_it(page, start_room, rate):
    with Monitor(start_room(rate=rate).endpoint) as monitor:
        page.add_init_script(EAR)
        page.goto(monitor.url)
        for title, hertz in [("Speaker 2", "1000"), ("Unseparated", "500,1000,3000"), ("Rest", "3000"), ("Rest", "")]:
            row(page, title).click()
            wait_to_hear(page, hertz)
        expect(page.locator("[aria-pressed=true]")).to_have_count(0)


def test_text_from_the_wire_stays_text(page, room, monitor):
    markup = "<img src=x><b>bold</b>"
    room.status = room.status | {"warnings": [markup], "channels": [{"channel": markup, "fault": markup}]}
    page.goto(monitor.url)
    expect(page.locator("#warnings li")).to_have_text([f"Channel {markup} is left out: {markup}", markup])
    room.events.append(Event(markup, 0, detail=markup))
    expect(page.locator("#events")).to_contain_text(f"{markup}: {markup}")
    expect(page.locator("#channels")).to_have_text(f"{markup}: {markup}")
    expect(page.locator("main img, #warnings img")).to_have_count(0)


def test_fields_of_the_wrong_type_break_nothing(page, room, monitor):
    odd = [None, 7, "x", [], {"toString": 1}, [None, 1, 2]]
    room.status = {"speakers": [{"id": 1, "azimuth_deg": "north"}], "delay_ms": "slow", "load": 0.5}
    room.status |= dict.fromkeys(("channels", "simplex", "eigenvalues", "warnings", "reference"), odd)
    page.goto(monitor.url)
    expect(page.locator("#load")).to_have_text("50%")
    expect(row(page, "Speaker 1").locator("small")).to_have_text("talking")


def test_a_restarted_service_brings_new_speakers_and_stops_the_old_one_playing(page, room, monitor, start_room):
    page.goto(monitor.url)
    row(page, "Speaker 1").click()
    room.close()
    expect(page.get_by_role("status")).to_have_text(f"Waiting for the service at {room.endpoint}")
    start_room(binding=Binding(room.endpoint), speakers=(1, 3))
    expect(row(page, "Speaker 3")).to_be_visible()
    expect(row(page, "Speaker 2")).to_have_count(0)
    expect(page.locator("[aria-pressed=true]")).to_have_count(0)


def test_a_name_shows_as_text_and_can_be_taken_back(page, room, monitor):
    name = "<img src=x>Bjørn" + 40 * "n"
    page.goto(monitor.url)
    width = row(page, "Speaker 1").locator("canvas").bounding_box()["width"]
    room.status = room.status | {"speakers": [{"id": 1, "name": name}, {"id": 2, "name": None}]}
    room.events.append(Event("speaker_named", 0, 1, name=name))
    expect(page.locator(".lane b")).to_have_text(["Unseparated", f"1 · {name}", "Speaker 2", "Rest"])
    expect(page.locator("#events")).to_contain_text(f"Speaker 1 is {name}")
    assert row(page, f"Speaker 1, {name}").locator("canvas").bounding_box()["width"] == width
    room.status = room.status | {"speakers": [{"id": 1, "name": None}]}
    expect(row(page, "Speaker 1").locator("b")).to_have_text("Speaker 1")


@pytest.fixture
def hub(start_room):
    rooms = [Target.load(start_room(name, speakers=[n]).endpoint) for name, n in (("attic", 1), ("küche", 5))]
    with Hub(rooms, Binding("tcp://127.0.0.1:*")) as joined:
        yield joined


def test_changing_room_keeps_the_focus_and_the_volume_and_nothing_of_the_old_room(page, hub):
    with Monitor(hub.endpoint) as monitor:
        page.goto(f"{monitor.url}?room=attic")
        row(page, "Speaker 1").click()
        page.get_by_label("Volume").fill("12")
        menu = page.get_by_label("Room", exact=True)
        expect(menu.locator("option")).to_have_count(2)
        menu.press("ArrowDown")
        expect(row(page, "Speaker 5")).to_be_visible()
        expect(row(page, "Speaker 1")).to_have_count(0)
        expect(page.locator("[aria-pressed=true]")).to_have_count(0)
        expect(menu).to_be_focused()
        expect(page.get_by_label("Volume")).to_have_value("12")
        page.reload()
        expect(row(page, "Speaker 5")).to_be_visible()


def test_a_restarted_monitor_shows_and_plays_the_room_that_is_named(page, start_room):
    """The other room is the first by name and the first that the new monitor hears of."""
    hall, attic = start_room("hall", speakers=[5]), free_endpoint()
    page.add_init_script(EAR)
    with Hub([Target.load(each) for each in (hall.endpoint, attic)], Binding("tcp://127.0.0.1:*")) as hub:
        with Monitor(hub.endpoint) as monitor:
            page.goto(monitor.url)
            expect(row(page, "Speaker 5")).to_be_visible()
            row(page, "Unseparated").click()
            start_room("attic", Binding(attic), speakers=[1])
            expect(page.locator("#rooms option")).to_have_count(2)
            hall.close()
        expect(page.get_by_role("status")).to_contain_text("Waiting for streamsep monitor")
        with Monitor(hub.endpoint, port=urlsplit(monitor.url).port):
            expect(page.get_by_role("status")).to_contain_text("There is no room hall")
            start_room("hall", Binding(hall.endpoint), speakers=[5])
            wait_to_hear(page, "2500,3000")
            expect(page.locator("#rooms")).to_have_value("hall")
            expect(row(page, "Speaker 1")).to_have_count(0)
        with Monitor(hub.endpoint, "attic", urlsplit(monitor.url).port):
            expect(row(page, "Speaker 1")).to_be_visible()
            expect(page.locator("#rooms")).to_have_value("attic")
            expect(page.locator("[aria-pressed=true]")).to_have_count(0)


def test_a_room_that_takes_the_place_of_the_one_on_view_is_offered(page, room, monitor, start_room):
    page.goto(monitor.url)
    expect(row(page, "Speaker 1")).to_be_visible()
    room.close()
    start_room("office", Binding(room.endpoint), speakers=[4])
    expect(page.locator("#rooms option")).to_have_text(["lab", "office"])
    page.get_by_role("button", name="Show office").click()
    expect(row(page, "Speaker 4")).to_be_visible()
    expect(page.get_by_role("status")).to_have_text("Live")
    expect(page.locator("#offer")).to_be_hidden()


@pytest.mark.parametrize("how", ["stopped", "muted"])
def test_a_room_that_is_not_heard_claims_nothing_of_people_or_microphones(page, room, monitor, how):
    page.goto(monitor.url)
    expect(page.locator("#health")).to_contain_text("1 of 2 healthy")
    expect(page.locator("#count")).to_have_text("2 people")
    if how == "stopped":
        room.close()
    else:
        room.status = room.status | {"well": False, "warnings": ["muted"], "warning_codes": ["digital_silence"]}
    expect(page.locator("main")).not_to_contain_text(re.compile("quiet|talking|healthy|2 people"))
    expect(page.locator("#state.live")).to_have_count(0)
    expect(page.locator("#delay")).to_have_text("\u2013" if how == "stopped" else "9.3 ms")


def test_people_who_have_left_or_been_silent_for_long_are_dimmed_and_not_counted(page, start_room):
    room = start_room(speakers=(1, 2, 3))
    with Monitor(room.endpoint) as monitor:
        page.goto(monitor.url)
        expect(page.locator("#count")).to_have_text("3 people")
        room.hertz = {stream: hertz for stream, hertz in room.hertz.items() if stream != 3}
        room.status = room.status | {"speakers": [{"id": 1, "quiet_s": 0}, {"id": 2, "quiet_s": 310}]}
        expect(page.locator("#count")).to_have_text("1 person, 1 more earlier")
        expect(page.locator(".absent small")).to_have_text(["heard 5 min ago", "left"])
        expect(row(page, "Speaker 3").locator("b")).to_have_css("opacity", "0.4")


def test_waiting_names_the_endpoint_and_a_mistyped_room_gets_the_real_ones(page, hub):
    with Monitor(nowhere := free_endpoint()) as monitor:
        page.goto(monitor.url)
        expect(page.get_by_role("status")).to_have_text(f"Waiting for the service at {nowhere}")
    for flag, query in ((None, "?room=atic"), ("atic", "")):
        with Monitor(hub.endpoint, flag) as monitor:
            page.goto(monitor.url + query)
            words = f"There is no room atic at {hub.endpoint}, which has attic, küche"
            expect(page.get_by_role("status")).to_have_text(words)


def test_a_page_too_many_is_told_why_and_gets_in_when_another_closes(page, monitor, monkeypatch):
    monkeypatch.setattr("streamsep._monitor.server.MAX_PAGES", 1)
    first = page.context.new_page()
    first.goto(monitor.url)
    expect(first.get_by_role("status")).to_have_text("Live")
    page.goto(monitor.url)
    expect(page.get_by_role("status")).to_have_text("1 pages are open already; close one.")
    first.close()
    expect(page.get_by_role("status")).to_have_text("Live")


@pytest.mark.parametrize("width", [320, 375, 900, 1200])
def test_trouble_is_in_view_at_any_width_and_moves_no_row(page, start_room, width):
    room = start_room("a-room-with-a-name-that-is-far-too-long-for-a-phone")
    room.status = room.status | {"channels": [{"channel": n, "fault": None} for n in range(16)]}
    page.set_viewport_size({"width": width, "height": 640})
    with Monitor(room.endpoint) as monitor:
        page.goto(monitor.url)
        expect(page.locator("#mics")).to_have_text("16 of 16")
        expect(page.locator("#count")).to_have_text("2 people")
        place = row(page, "Speaker 2").bounding_box()
        room.status = room.status | {
            "speakers": [{"id": 1}, {"id": 2, "quiet_s": 999}],
            "channels": [{"channel": 3, "fault": "no signal"}, *room.status["channels"][:3]],
            "warnings": ["channel 1 clips; lower the input gain", 100 * "x"],
            "well": False,
            "lost_samples": 10**7,
        }
        expect(page.get_by_text("Channel 3 is left out: no signal")).to_be_in_viewport(ratio=1)
        expect(page.locator("#count")).to_contain_text("earlier")
        assert row(page, "Speaker 2").bounding_box() == place
        assert page.evaluate("document.documentElement.scrollWidth") <= width
