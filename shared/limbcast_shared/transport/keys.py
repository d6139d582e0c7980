"""Makes and reads the keys with which connections are authenticated and encrypted.

They are key pairs for CURVE, the public-key mechanism of the messaging library ZeroMQ. A key file
holds one line of 40 characters: the key's 32 bytes in Z85, ZeroMQ's text encoding.

Each machine has one secret key. The public keys that it trusts are files in the same folder. The
master's folder may hold, for example:

    master.secret  its own secret key
    master.pub     its public key, of which every peer needs a copy
    laptop.pub     a peer that may control the robot
    visitor.watch  a peer that may only watch
"""

import os
import struct
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Self

import zmq
from zmq.utils import z85

from limbcast_shared.errors import BadInput
from limbcast_shared.files.text_files import read_text, write_atomically
from limbcast_shared.validation import Name, Value, checked

KEY_VARIABLE = "LIMBCAST_KEY"
"""The environment variable that names this machine's secret key file."""
MASTER_KEY_NAME = "master"
"""The master's key files have this name, without their suffixes."""
_KEY_BYTES = 32


class Access(Enum):
    """What a key may do. The value is the suffix of its public key's file."""

    CONTROL = ".pub"
    # This suffix must not end in `.pub`. An older master, which knows no watch-only keys, would
    # give such a key full control.
    WATCH = ".watch"


def watch_only_reason(attempt: str) -> str:
    """Say why a watch-only key is refused. `attempt` is what it tried, such as "serve a limb"."""
    return f"this key may only watch, so it cannot {attempt}: use a key made without --watch"


class _KeyName(Value):
    """The schema with which `generate` checks that a key's name is safe in a file name."""

    name: Name


@dataclass(frozen=True)
class Keys:
    """This machine's pair of keys, as Z85 text, and the folder that they are in."""

    public: bytes
    secret: bytes
    folder: Path
    """Every `*.pub` and `*.watch` in it may connect to us. We connect to `master.pub`."""

    @classmethod
    def from_environment(cls) -> Self | None:
        """Load the secret key that `KEY_VARIABLE` names, or give None if that is not set.

        Raises:
            BadInput: The file holds no secret key, or other users can read it.
        """
        if not (name := os.environ.get(KEY_VARIABLE)):
            return None
        path = Path(name).expanduser().absolute()
        if path.suffix in (access.value for access in Access):
            raise BadInput(f"{path} is a public key: give the .secret file")
        secret = _read_key(path)
        if path.stat().st_mode & 0o077:  # The group or others have some permission.
            raise BadInput(f"others can read the secret key {path}: chmod 600 {path}")
        return cls(zmq.curve_public(secret), secret, path.parent)

    def master_key(self) -> bytes:
        """Read the master's public key, or raise `BadInput` if the folder lacks it."""
        path = self.folder / f"{MASTER_KEY_NAME}.pub"
        if not path.exists():
            raise BadInput(f"{path} is missing: copy it from the master's folder of keys")
        return _read_key(path)

    def access_of(self, public: bytes) -> Access | None:
        """Tell what the holder of a public key may do, or give None if the key is not listed.

        A key that is listed both ways may only watch. The folder is read anew each time, so a new
        key needs no restart. Connections that are open already keep their access.
        """
        for access in (Access.WATCH, Access.CONTROL):
            for path in self.folder.glob(f"*{access.value}"):
                with suppress(BadInput):  # One damaged file must not lock everybody out.
                    if _read_key(path) == public:
                        return access
        return None

    def apply_to_client(self, socket: "zmq.Socket[bytes]") -> None:
        """Make a socket present this key, and trust only the master's. Call before connecting."""
        socket.curve_publickey, socket.curve_secretkey = self.public, self.secret
        socket.curve_serverkey = self.master_key()


def generate(name: str, folder: Path, access: Access = Access.CONTROL) -> tuple[Path, Path]:
    """Write a new pair of keys into `folder`, which is made if need be.

    Args:
        name: The files' name, without their suffixes.
        folder: Where to write them.
        access: What a master that lists the public key lets its holder do.

    Returns:
        The paths of the secret key and of the public one.

    Raises:
        BadInput: The name is wrong or taken, or the folder cannot be written.
    """
    checked(_KeyName, {"name": name})
    if name == MASTER_KEY_NAME and access is Access.WATCH:
        raise BadInput(f"the key named {MASTER_KEY_NAME} cannot be watch-only: choose another name")
    secret_path, public_path = folder / f"{name}.secret", folder / f"{name}{access.value}"
    for path in (secret_path, *(folder / f"{name}{kind.value}" for kind in Access)):
        if path.exists():
            raise BadInput(f"{path} exists: remove it first if you mean to replace the key")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot make {folder}: {error.strerror}") from None
    public, secret = zmq.curve_keypair()
    write_atomically(secret_path, secret + b"\n", mode=0o600)
    write_atomically(public_path, public + b"\n", mode=0o644)
    return secret_path, public_path


def _read_key(path: Path) -> bytes:
    key = read_text(path).strip().encode()
    with suppress(KeyError, ValueError, struct.error):
        if len(z85.decode(key)) == _KEY_BYTES:
            return key
    raise BadInput(f"{path} holds no key: make one with `limbcast keygen`")
