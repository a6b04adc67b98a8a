import os
import socket
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest
import zmq
import zmq.auth

from streamsep import StreamsepError, Subscriber
from streamsep._wire.keys import create_keys, read_allowed, read_pair
from streamsep._wire.outlet import Binding
from tests.support import STREAMSEP, need
from tests.wire.rooms import Room, plain_socket, read_until, refusal


@pytest.fixture
def ipc_path():
    need(hasattr(socket, "AF_UNIX"), "needs Unix sockets")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are too long for a socket's path
        yield Path(folder, "room")


@pytest.fixture
def keys(tmp_path):
    for name in ("room", "friend", "stranger"):
        create_keys(tmp_path / name)
    return tmp_path


@pytest.fixture
def encrypted(keys):
    with Room(key=read_pair(keys / "room.key_secret"), allowed=read_allowed([keys / "friend.key"])) as room:
        yield room


def test_a_port_in_use_is_refused():
    with Room() as room, pytest.raises(StreamsepError, match="already in use"):
        Room(endpoint=room.endpoint)


def test_an_ipc_path_in_use_is_refused_and_stays_with_its_owner(ipc_path):
    with Room(endpoint=f"ipc://{ipc_path}") as room:
        with pytest.raises(StreamsepError, match="already in use"):
            Room(endpoint=room.endpoint)
        with Subscriber(room.endpoint) as subscriber:
            assert room.greet(subscriber)


def test_an_ipc_path_left_by_a_dead_process_is_taken_over(ipc_path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(ipc_path))
    with Room(endpoint=f"ipc://{ipc_path}") as room, Subscriber(room.endpoint) as subscriber:
        assert room.greet(subscriber)


def test_a_file_at_an_ipc_path_is_never_deleted(ipc_path):
    ipc_path.write_text("mine")
    with pytest.raises(StreamsepError, match="not a socket"):
        Room(endpoint=f"ipc://{ipc_path}")
    assert ipc_path.read_text() == "mine"


@pytest.mark.parametrize("tail", ["/missing/room", "x" * 200])
def test_an_ipc_path_that_cannot_be_made_is_explained(ipc_path, tail):
    with pytest.raises(StreamsepError, match="cannot bind"):
        Room(endpoint=f"ipc://{ipc_path}{tail}")


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.0.0.1.example"])
def test_an_address_that_others_can_reach_needs_keys_or_a_flag(host, keys):
    endpoint = f"tcp://{host}:5555"  # checked only, never bound
    with pytest.raises(StreamsepError, match="--insecure"):
        Binding(endpoint)
    assert Binding(endpoint, insecure=True)
    assert Binding(endpoint, read_pair(keys / "room.key_secret"), read_allowed([keys]))


def test_the_default_and_localhost_mean_loopback():
    assert Binding().endpoint == "tcp://127.0.0.1:5555"
    with Room(endpoint="tcp://localhost:0") as room:
        assert room.endpoint.startswith("tcp://127.0.0.1:")


def test_half_of_the_security_options_is_refused(keys):
    with pytest.raises(StreamsepError, match="add --allow"):
        Binding(key=read_pair(keys / "room.key_secret"))
    with pytest.raises(StreamsepError, match="add --key"):
        Binding(allowed=read_allowed([keys]))
    with pytest.raises(StreamsepError, match="two keys"):
        Subscriber(server_key=keys / "room.key")


def test_plain_pyzmq_reads_the_key_files_and_is_let_in(encrypted, keys):
    public, secret = zmq.auth.load_certificate(keys / "friend.key_secret")
    server, no_secret = zmq.auth.load_certificate(keys / "room.key")
    with plain_socket(
        encrypted.endpoint, b"", curve_serverkey=server, curve_publickey=public, curve_secretkey=secret
    ) as plain:
        encrypted.await_subscriber()
        assert plain.recv_multipart()[0] == b"status/lab/"
    assert no_secret is None


def test_a_key_that_is_not_listed_is_told_so_and_hears_nothing(encrypted, keys):
    stranger = Subscriber(encrypted.endpoint, server_key=keys / "room.key", key=keys / "stranger.key_secret")
    with stranger, pytest.raises(StreamsepError, match="does not allow this key"):
        encrypted.greet(stranger)
    assert encrypted.n_statuses == 0
    with Subscriber(encrypted.endpoint, server_key=keys / "room.key", key=keys / "friend.key_secret") as friend:
        assert encrypted.greet(friend)


def test_a_subscriber_without_keys_is_told_so_and_hears_nothing(encrypted):
    with Subscriber(encrypted.endpoint) as subscriber, pytest.raises(StreamsepError, match="server key"):
        encrypted.greet(subscriber)
    assert encrypted.n_statuses == 0


def test_a_wrong_server_key_gets_a_hint(encrypted, keys):
    with Subscriber(encrypted.endpoint, server_key=keys / "stranger.key", key=keys / "friend.key_secret") as subscriber:
        [notice] = read_until(subscriber, lambda _: True)
    assert "check the server key" in notice.header["detail"]


def test_keys_are_private_and_never_overwritten(tmp_path):
    subprocess.run([*STREAMSEP, "keys", "a.b", "c"], cwd=tmp_path, check=True, capture_output=True, umask=0)
    secret = tmp_path / "a.b.key_secret"
    assert os.name == "nt" or stat.S_IMODE(secret.stat().st_mode) == 0o600
    pair = read_pair(secret)
    assert len(read_allowed([tmp_path])) == 2 and pair.public in read_allowed([tmp_path])
    assert "exists" in refusal("keys", "a.b", cwd=tmp_path)
    assert read_pair(secret) == pair


def test_no_private_key_is_left_beside_somebody_elses_public_one(tmp_path):
    (tmp_path / "a.key").write_text("theirs")
    with pytest.raises(StreamsepError):
        create_keys(tmp_path / "a")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.key", "theirs")]


@pytest.mark.parametrize("text", ["", "public-key", 'public-key = "short"', f'public-key = "{"#" * 40}"', "\xff"])
def test_a_damaged_key_file_is_explained(tmp_path, text):
    (tmp_path / "a.key").write_bytes(text.encode("latin-1"))
    with pytest.raises(StreamsepError, match="not a CURVE key"):
        read_allowed([tmp_path])


def test_the_wrong_kind_of_key_file_is_explained(keys, tmp_path_factory):
    with pytest.raises(StreamsepError, match="only a public key"):
        read_pair(keys / "room.key")
    with pytest.raises(StreamsepError, match="no such file"):
        read_pair(keys / "absent")
    with pytest.raises(StreamsepError, match="holds no"):
        read_allowed([tmp_path_factory.mktemp("empty")])


def test_a_key_file_that_went_through_windows_still_works(keys):
    path = keys / "room.key_secret"
    pair = read_pair(path)
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert read_pair(path) == pair
