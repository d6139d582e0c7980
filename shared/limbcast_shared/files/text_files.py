"""Reads and writes the files that users edit, however their editor saved them.

The encoding is told from the byte-order mark, the few bytes with which some editors begin a file.
A file without one is UTF-8, UTF-16, or in a legacy code page such as Windows-1252.

Every write is atomic: the new content goes to a scratch file, which then replaces the old one.
"""

import codecs
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from limbcast_shared.errors import BadInput

MAX_BYTES = 16 << 20
"""16 MiB. A larger file was probably named by mistake, and is refused."""

# The mark of UTF-32 LE begins with that of UTF-16 LE, so it has to be tried first. The empty
# mark at the end matches every other file.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
    b"": "utf-8",
}
_LEGACY_ENCODING = "latin-1"
"""The encoding for a file that is not valid UTF-8.

Latin-1 maps each byte to one character and back, so an edit keeps the other bytes as they were,
whichever code page was really meant.
"""


def read_text(path: Path) -> str:
    """Give a file's text with Unix line ends. Invalid UTF-8 is read as Windows-1252.

    Raises:
        BadInput: The file cannot be read, is too large, or is no text.
    """
    _, encoding, text = _read_and_decode(path)
    if encoding == _LEGACY_ENCODING:
        text = text.encode(_LEGACY_ENCODING).decode("cp1252", errors="replace")
    return _with_unix_line_ends(text)


def edit_text(path: Path, change: Callable[[str], str]) -> None:
    """Rewrite a file, keeping its byte-order mark, its encoding and its line ends.

    Args:
        path: The file.
        change: Makes the new text from the old one. Both have Unix line ends.
    """
    mark, encoding, text = _read_and_decode(path)
    line_end = next((end for end in ("\r\n", "\n", "\r") if end in text), "\n")
    changed = change(_with_unix_line_ends(text)).replace("\n", line_end)
    write_atomically(path, mark + changed.encode(encoding))


def _read_and_decode(path: Path) -> tuple[bytes, str, str]:
    """Give a file's byte-order mark, its encoding and its text."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise BadInput(f"{path} is larger than {MAX_BYTES >> 20} MB: is it the right file?")
    mark = next(filter(data.startswith, _BYTE_ORDER_MARKS))
    encoding = _BYTE_ORDER_MARKS[mark]
    if not mark and 0 in data[:2]:  # In UTF-16, one byte of every ASCII letter is zero.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    data = data.removeprefix(mark)
    try:
        return mark, encoding, data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise BadInput(f"{path} is cut off or is no text: save it again as UTF-8") from None
        return mark, _LEGACY_ENCODING, data.decode(_LEGACY_ENCODING)


def _with_unix_line_ends(text: str) -> str:
    """Convert Windows (CR LF) and old Mac (CR) line ends to line feeds.

    Several carriage returns before a line feed still make only one line end.
    """
    *lines, last = text.split("\n")
    return "\n".join([*(line.rstrip("\r") for line in lines), last]).replace("\r", "\n")


def check_writable(path: Path) -> None:
    """Raise `BadInput` if `path` is a folder, or lies in a folder that does not exist.

    Call this before a robot does work whose result is to be saved there.
    """
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise BadInput(f"cannot write {path}: name a file in a folder that exists")


def write_atomically(path: Path, content: str | bytes, mode: int | None = None) -> None:
    """Replace a file whole or not at all. It keeps its owner, and a link to it stays a link.

    Args:
        path: The file, which need not exist yet.
        content: Its new content. Text is written as UTF-8.
        mode: Its permissions. By default it keeps those that it has.

    Raises:
        BadInput: The file cannot be written.
    """
    with open_atomically(path, mode) as file:
        file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def open_atomically(path: Path, mode: int | None = None) -> Iterator[BinaryIO]:
    """Do as `write_atomically` does, for content that is written piece by piece in a `with`."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".limbcast-{os.urandom(6).hex()}"
    try:
        old_stat = path.stat() if path.exists() else None
        if old_stat and not stat.S_ISREG(old_stat.st_mode):
            raise BadInput(f"cannot write {path}: it is a folder, a device or a pipe")
        if old_stat and mode is None:
            mode = stat.S_IMODE(old_stat.st_mode)
        # If there are permissions to set or keep, the content may be secret. So only the owner can
        # read the scratch file until they are set.
        scratch_mode = 0o666 if mode is None else 0o600
        descriptor = os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, scratch_mode)
        try:
            with os.fdopen(descriptor, "wb") as file:
                yield file
                file.flush()
                # Keep the owner. People run the servo tools with sudo, to get at the serial
                # port, and their file must not come to belong to root.
                if old_stat:
                    with suppress(OSError):
                        os.fchown(descriptor, old_stat.st_uid, old_stat.st_gid)
                if mode is not None:
                    os.fchmod(descriptor, mode)
                os.fsync(descriptor)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None
