"""CURVE keys, in the certificate files that pyzmq and CZMQ read: NAME.key is public, NAME.key_secret is private."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.auth import load_certificate
from zmq.utils import z85

from streamsep._errors import StreamsepError

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
_Z85_LENGTH = 40


@dataclass(frozen=True, slots=True)
class KeyPair:
    """Both halves as Z85 text."""

    public: bytes
    secret: bytes = field(repr=False)


def create_keys(stem: Path) -> tuple[Path, Path]:
    """Write a new pair beside ``stem``, and give the public and the private file. Never overwrites."""
    _check_support()
    public_path, secret_path = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    public, secret = zmq.curve_keypair()
    shared = b'curve\n    public-key = "%b"\n' % public
    files = [
        (
            secret_path,
            0o600,
            b'# Private CURVE key. Share it with nobody.\n%b    secret-key = "%b"\n' % (shared, secret),
        ),
        (public_path, 0o644, b"# Public CURVE key. Give it to the other side.\n" + shared),
    ]
    created = []
    try:
        for path, mode, text in files:
            # The mode is set as the file is made: after a chmod, others could already have it open.
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                created.append(path)
                file.write(text)
    except OSError as error:
        for unfinished in created:
            unfinished.unlink()
        raise StreamsepError(f"cannot create {path}: {error.strerror}; choose another name or folder") from None
    return public_path, secret_path


def read_pair(path: Path) -> KeyPair:
    public, secret = _read(path)
    if secret is None:
        raise StreamsepError(f"{path} holds only a public key; give your own {SECRET_SUFFIX} file")
    if zmq.curve_public(secret) != public:
        raise StreamsepError(f"the two keys in {path} do not belong together; make a new pair with `streamsep keys`")
    return KeyPair(public, secret)


def read_public(path: Path) -> bytes:
    return _read(path)[0]


def read_allowed(paths: Iterable[Path]) -> frozenset[bytes]:
    """The public keys in these files, and in the .key files of these folders."""
    files = []
    for path in paths:
        found = sorted(path.glob(f"*{PUBLIC_SUFFIX}")) if path.is_dir() else [path]
        if not found:
            raise StreamsepError(f"{path} holds no {PUBLIC_SUFFIX} file; copy each subscriber's public key into it")
        files += found
    return frozenset(map(read_public, files))


def _read(path: Path) -> tuple[bytes, bytes | None]:
    _check_support()
    try:
        public, secret = load_certificate(path)
        if _is_key(public) and (secret is None or _is_key(secret)):
            return public, secret
    except OSError as error:
        cause = error.strerror or "no such file"
        raise StreamsepError(f"cannot read the key {path}: {cause}; give a file made by `streamsep keys`") from None
    except (ValueError, IndexError):
        pass
    raise StreamsepError(f"{path} is not a CURVE key file; give one made by `streamsep keys`")


def _is_key(text: bytes) -> bool:
    if len(text) != _Z85_LENGTH or not set(text) <= set(z85.Z85CHARS):
        return False
    # Five characters can spell more than the 32 bits that they stand for.
    groups = (text[start : start + 5] for start in range(0, _Z85_LENGTH, 5))
    return all(sum(z85.Z85MAP[c] * 85**power for power, c in enumerate(group[::-1])) < 2**32 for group in groups)


def _check_support() -> None:
    if not zmq.has("curve"):
        raise StreamsepError("this libzmq was built without CURVE; install pyzmq's wheel, which has it")
