import http.client
import re
import subprocess
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from streamsep import StreamsepError
from streamsep._monitor import server
from streamsep._wire.keys import create_keys, read_allowed, read_pair
from streamsep._wire.outlet import Binding
from tests.support import STREAMSEP

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


def ask(url, path, **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        connection.request("GET", path, headers=headers)
        return connection.getresponse()


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:9000", 200), ("127.0.0.1", 200), ("other.example", 403), ("localhost.other.example", 403), ("", 403)],
)
def test_only_loopback_names_get_the_page(monitor, host, status):
    assert ask(monitor.url, "/", Host=host).status == status


def test_only_the_page_itself_gets_the_feed(monitor):
    assert ask(monitor.url, "/feed", Origin=monitor.url.rstrip("/"), **UPGRADE).status == 101
    assert ask(monitor.url, "/feed", **UPGRADE).status == 403
    for origin in ("http://other.example", "http://127.0.0.1:1", "null"):
        assert ask(monitor.url, "/feed", Origin=origin, **UPGRADE).status == 403
    assert ask(monitor.url, "/feed", Host="other.example", Origin="http://other.example", **UPGRADE).status == 403


def test_the_page_cannot_be_framed_and_no_other_file_is_served(monitor):
    assert "frame-ancestors 'none'" in ask(monitor.url, "/").headers["Content-Security-Policy"]
    assert ask(monitor.url, "/../server.py").status == 404


def test_pages_beyond_the_limit_are_refused(monitor, monkeypatch):
    monkeypatch.setattr(server, "MAX_PAGES", 0)
    assert ask(monitor.url, "/feed", Origin=monitor.url.rstrip("/"), **UPGRADE).status == 503


def test_a_port_in_use_is_named(room, monitor):
    with pytest.raises(StreamsepError, match=r"already in use.*--port"):
        server.Monitor(room.endpoint, port=urlsplit(monitor.url).port)


def test_the_command_serves_until_it_is_stopped(room):
    with subprocess.Popen([*STREAMSEP, "monitor", room.endpoint, "--port", "0"], stderr=subprocess.PIPE) as process:
        try:
            url = re.search(r"http://\S+", process.stderr.readline().decode())[0]
            assert ask(url, "/").status == 200
        finally:
            process.terminate()
        assert (process.wait(30), process.stderr.read()) == (0, b"")


def test_refused_keys_end_the_command_with_one_line(start_room, tmp_path):
    (public, secret), (_, stranger) = create_keys(tmp_path / "room"), create_keys(tmp_path / "stranger")
    room = start_room(binding=Binding("tcp://127.0.0.1:*", read_pair(secret), read_allowed([public])))
    command = [*STREAMSEP, "monitor", room.endpoint, "--port", "0", "--server-key", public, "--key", stranger]
    run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert run.returncode == 2
    assert run.stderr.splitlines()[-1].startswith(f"streamsep: {room.endpoint}")
    assert "Traceback" not in run.stderr
