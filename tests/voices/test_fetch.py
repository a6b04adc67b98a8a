"""The model's fetch, against a mock on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import soundfile

from streamsep._demo.scene import RATE, voice
from streamsep._voices import fetch
from tests.minutes import assert_refused, runner, voice_model


class Release(BaseHTTPRequestHandler):
    """Like GitHub, it sends the client on to another address."""

    def do_GET(self):
        is_asset = self.path == "/asset"
        self.server.n_requests += is_asset
        self.send_response(self.server.status if is_asset else 302)
        self.send_header("Location", "/asset")
        self.send_header("Content-Length", str(fetch.N_BYTES * is_asset))
        self.end_headers()
        self.wfile.write(self.server.content * is_asset)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    content = voice_model().read_bytes()
    with HTTPServer(("127.0.0.1", 0), Release) as server:
        server.content, server.status, server.n_requests = content, 200, 0
        monkeypatch.setattr(fetch, "URL", f"http://127.0.0.1:{server.server_port}/release")
        monkeypatch.setattr(fetch, "N_BYTES", len(content))
        monkeypatch.setattr(fetch, "SHA256", hashlib.sha256(content).hexdigest())
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def enroll(server, tmp_path, monkeypatch, capfd):
    run = runner(tmp_path, monkeypatch, capfd)
    monkeypatch.delenv("STREAMSEP_VOICE_MODEL")
    soundfile.write("ada.wav", voice(0)[: 5 * RATE], RATE)
    return lambda: run("enroll", "Ada", "ada.wav", "--voices", "team")


def test_the_model_is_fetched_once(server, enroll):
    status, _, errors = enroll()
    assert status == 0 and errors[0].startswith("Fetching")
    assert enroll()[::2] == (0, [])
    assert server.n_requests == 1


def test_progress_rises_to_the_end(server):
    shares = []
    assert fetch.default_model(shares.append).read_bytes() == server.content
    assert len(shares) > 10 and shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize("fault", ["missing", "cut off", "changed"])
def test_a_failed_fetch_names_the_cure_and_leaves_nothing(server, enroll, tmp_path, fault):
    whole = server.content
    server.content = {"missing": b"", "cut off": whole[:1000], "changed": whole[:-1] + b"?"}[fault]
    server.status = 404 if fault == "missing" else 200
    status, out, errors = enroll()
    assert_refused((status, out, errors[1:]), "--voice-model")
    assert list((tmp_path / "cache" / "streamsep").iterdir()) == []
