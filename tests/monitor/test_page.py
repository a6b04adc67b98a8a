from functools import partial

import pytest
from playwright.sync_api import expect

from streamsep import Event, Subscriber
from streamsep._monitor.server import Monitor
from streamsep._wire.hub import Hub
from streamsep._wire.link import Target
from streamsep._wire.outlet import Binding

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
    with Monitor(partial(Subscriber, start_room(rate=rate).endpoint)) as monitor:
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
    expect(page.locator("#warnings")).to_have_text(markup)
    room.events.append(Event(markup, 0, detail=markup))
    expect(page.locator("#events")).to_contain_text(f"{markup}: {markup}")
    expect(page.locator("#channels")).to_have_text(f"{markup}: {markup}")
    expect(page.locator("main img")).to_have_count(0)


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
    expect(page.get_by_role("status")).to_have_text("Waiting for the service")
    start_room(binding=Binding(room.endpoint), speakers=(1, 3))
    expect(row(page, "Speaker 3")).to_be_visible()
    expect(row(page, "Speaker 2")).to_have_count(0)
    expect(page.locator("[aria-pressed=true]")).to_have_count(0)


def test_the_rooms_of_a_hub_can_be_chosen(page, start_room):
    rooms = [Target.load(start_room(name, speakers=[n]).endpoint) for name, n in (("attic", 1), ("küche", 5))]
    with Hub(rooms, Binding("tcp://127.0.0.1:*")) as hub, Monitor(partial(Subscriber, hub.endpoint)) as monitor:
        page.goto(f"{monitor.url}?room=attic")
        expect(row(page, "Speaker 1")).to_be_visible()
        page.get_by_label("Room").select_option("küche")
        expect(row(page, "Speaker 5")).to_be_visible()
        expect(row(page, "Speaker 1")).to_have_count(0)


def test_the_page_fits_a_phone(page, monitor):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(monitor.url)
    expect(row(page, "Speaker 1")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
