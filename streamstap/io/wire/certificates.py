"""Key pairs as ZeroMQ's certificate files: NAME.key is public, and NAME.key_secret holds both halves."""

import os
import re
import stat
import tempfile
from collections.abc import Iterable
from pathlib import Path

import zmq
from zmq.utils import z85

from streamstap.model.errors import InputError

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
MAX_FILE_BYTES = 1 << 16

_ENTRY = re.compile(rb"""^[ \t]*(public|secret)-key[ \t]*=[ \t]*["']?([^\s"']*)""", re.MULTILINE)


def write_pair(name: Path, *, overwrite: bool = False) -> tuple[Path, Path]:
    """Make a key pair and return the paths of its public and its secret file."""
    require_curve()
    stem = name.name.removesuffix(SECRET_SUFFIX).removesuffix(PUBLIC_SUFFIX)
    if stem in ("", ".."):
        raise InputError(f"{name} does not name a key pair; give a name such as node or keys/radar")
    public_file, secret_file = name.with_name(stem + PUBLIC_SUFFIX), name.with_name(stem + SECRET_SUFFIX)
    for path in (secret_file, public_file):
        if path.is_dir() or (os.path.lexists(path) and not overwrite):
            raise InputError(f"{path} exists; choose another name, or replace a key pair with --force")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    body = f'metadata\ncurve\n    public-key = "{public}"\n'
    try:
        name.parent.mkdir(parents=True, exist_ok=True)
        text = f'# ZeroMQ CURVE secret certificate. Never share it.\n{body}    secret-key = "{secret}"\n'
        _write(secret_file, text, 0o600, overwrite)
        _write(public_file, f"# ZeroMQ CURVE public certificate.\n{body}", 0o644, overwrite)
    except OSError as error:
        raise InputError(f"cannot write the key pair {name}: {error.strerror}") from None
    return public_file, secret_file


def _write(path: Path, text: str, mode: int, overwrite: bool) -> None:
    """Always write a new file: an old one may have a wider mode, be a link, or be open to a reader."""
    if overwrite:
        descriptor, written = tempfile.mkstemp(dir=path.parent, prefix=".keygen-")  # mode 600
    else:
        descriptor, written = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), str(path)
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            file.write(text)
        if overwrite:
            Path(written).chmod(mode)
            Path(written).replace(path)
    except OSError:
        Path(written).unlink()
        raise


def read_secret(path: Path) -> tuple[bytes, bytes]:
    """Return the public and the secret key, in Z85, from a file that only its owner can use."""
    require_curve()
    keys, status = _read(path)
    if b"secret" not in keys:
        raise InputError(f"{path} holds no secret key; give the {SECRET_SUFFIX} file of the pair")
    # systemd hands a service its credentials as root's files, with an ACL that shows as group read.
    forbidden = 0o037 if (status.st_uid, status.st_gid) == (0, 0) else 0o077
    if os.name == "posix" and status.st_mode & forbidden:
        mode = stat.S_IMODE(status.st_mode)
        raise InputError(f"the secret key {path} is open to other users (mode {mode:o}); chmod 600 it")
    if zmq.curve_public(keys[b"secret"]) != keys[b"public"]:
        raise InputError(f"the two keys in {path} are not a pair; make a new one with streamstap keygen")
    return keys[b"public"], keys[b"secret"]


def read_public(path: Path) -> bytes:
    """Return the public key in a certificate file, in Z85."""
    return _read(path)[0][b"public"]


def read_allowed(paths: Iterable[Path]) -> frozenset[bytes]:
    """Return the public keys in some certificate files, and in the .key files of some folders."""
    files = []
    for path in paths:
        found = sorted(path.glob(f"*{PUBLIC_SUFFIX}")) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path} holds no {PUBLIC_SUFFIX} file; copy the clients' public keys there")
        files += found
    return frozenset(map(read_public, files))


def require_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this build of libzmq has no CURVE; install pyzmq from its wheel")


def _read(path: Path) -> tuple[dict[bytes, bytes], os.stat_result]:
    """No error quotes the file's text, which may be a secret."""
    try:
        with path.open("rb") as file:
            status, text = os.fstat(file.fileno()), file.read(MAX_FILE_BYTES)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the key file {path}: {getattr(error, 'strerror', error)}") from None
    keys = dict(_ENTRY.findall(text))
    if b"public" not in keys or not all(map(_is_key, keys.values())):
        raise InputError(f"{path} is not a ZeroMQ certificate; make one with streamstap keygen")
    return keys, status


def _is_key(text: bytes) -> bool:
    if len(text) != 40 or not set(text) <= set(z85.Z85CHARS):
        return False
    groups = (text[start : start + 5] for start in range(0, 40, 5))
    return all(
        sum(z85.Z85CHARS.index(digit) * 85**power for power, digit in enumerate(group[::-1])) < 2**32
        for group in groups
    )
