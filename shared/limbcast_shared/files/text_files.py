"""Reading and writing the files that users edit, however their editor saved them."""

import codecs
import os
import re
import stat
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from limbcast_shared.errors import BadInput, unknown
from limbcast_shared.values import V

MAX_BYTES = 16 << 20
Place = Sequence[str | int]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LEGACY = "latin-1"
"""It gives every byte back as it was, whichever code page was really meant."""
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL


def read_text(path: Path) -> str:
    """The file's text with Unix line ends. Bytes that are no UTF-8 are read as Windows-1252."""
    _, encoding, text = _decoded(path)
    if encoding == _LEGACY:
        text = text.encode(_LEGACY).decode("cp1252", errors="replace")
    return _unix(text)


def edit_text(path: Path, change: Callable[[str], str]) -> None:
    """Rewrite a file, keeping its byte-order mark, its encoding and its line ends."""
    mark, encoding, text = _decoded(path)
    line_end = next((end for end in ("\r\n", "\n", "\r") if end in text), "\n")
    write_atomically(path, mark + change(_unix(text)).replace("\n", line_end).encode(encoding))


def _decoded(path: Path) -> tuple[bytes, str, str]:
    """The file's byte-order mark, its encoding and its text."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise BadInput(f"{path} is larger than {MAX_BYTES >> 20} MB: is it the right file?")
    mark, encoding = next((pair for pair in _MARKS if data.startswith(pair[0])), (b"", "utf-8"))
    if not mark and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    data = data.removeprefix(mark)
    try:
        return mark, encoding, data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise BadInput(f"{path} is cut off or is no text: save it again as UTF-8") from None
        return mark, _LEGACY, data.decode(_LEGACY)


def _unix(text: str) -> str:
    """Carriage returns before a line feed belong to it; any other ends a line of its own."""
    *lines, last = text.split("\n")
    return "\n".join([*(line.rstrip("\r") for line in lines), last]).replace("\r", "\n")


def check_writable(path: Path) -> None:
    """Say now, before a robot has done the work, that its result would have nowhere to go."""
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise BadInput(f"cannot write {path}: name a file in a folder that exists")


def write_atomically(path: Path, content: str | bytes, mode: int | None = None) -> None:
    """Replace the file whole or not at all. It keeps its owner and, without `mode`, its mode."""
    with open_atomically(path, mode) as file:
        file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def open_atomically(path: Path, mode: int | None = None) -> Iterator[BinaryIO]:
    """Like `write_atomically`, for content that is written piece by piece inside a `with`."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".limbcast-{os.urandom(6).hex()}"
    try:
        old = path.stat() if path.exists() else None
        if old and not stat.S_ISREG(old.st_mode):
            raise BadInput(f"cannot write {path}: it is a folder, a device or a pipe")
        if old and mode is None:
            mode = stat.S_IMODE(old.st_mode)
        handle = os.open(scratch, _NEW_FILE, 0o666 if mode is None else 0o600)
        try:
            with os.fdopen(handle, "wb") as file:
                yield file
                file.flush()
                if old:  # People run the servo tools with sudo, to get at the port.
                    with suppress(OSError):
                        os.fchown(handle, old.st_uid, old.st_gid)
                if mode is not None:
                    os.fchmod(handle, mode)
                os.fsync(handle)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None


class TomlFile:
    """A parsed TOML file that can say where in it a mistake stands."""

    def __init__(self, text: str, source: str, newest_format: int) -> None:
        self.source = source
        self._lines = text.split("\n")
        try:
            self.data: dict[str, Any] = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise BadInput(f"{source}: {error}{self._syntax_hint(str(error))}") from None
        if not text.strip():
            raise BadInput(f"{source} is empty: it must begin with `format = {newest_format}`")
        version = self.data.pop("format", None)
        if isinstance(version, str) and version.isdigit():
            raise self.error(["format"], "write the number without quotes")
        if type(version) is not int or version < 1:
            raise self.error(["format"], f"the file must begin with `format = {newest_format}`")
        if version > newest_format:
            raise self.error(["format"], f"format {version} needs a newer limbcast: upgrade it")

    def parse(self, cls: type[V]) -> V:
        try:
            return cls.model_validate(self.data)
        except ValidationError as error:
            problems = error.errors(include_url=False)
        if self._mend_letter_case(problems):
            return self.parse(cls)
        # A misspelt key also leaves a required one missing; the misspelling is the cause.
        first = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
        place: Place = first["loc"]
        if "[key]" in place or first["type"] == "string_pattern_mismatch":
            place = [step for step in place if step != "[key]"]
            cause = "a name takes only letters from a to z, digits, _, - and ."
        elif first["type"] == "extra_forbidden":
            cause = str(unknown("key", str(place[-1]), _keys_at(cls, place[:-1])))
        elif first["type"] == "missing":
            raise self.error(place, "a value is missing", written=place[:-1])
        elif first["type"] == "too_long" and isinstance(first["input"], list):
            cause = _too_many(first["input"], first["ctx"]["max_length"])
        else:
            cause = first["msg"].removeprefix("Value error, ")
            if isinstance(first["input"], str | int | float):
                cause += f" (found {first['input']!r})"
            if re.fullmatch(r"[-+]?\d+,\d+", str(first["input"])):
                cause += ": decimals take a point, not a comma"
        raise self.error(place, cause)

    def error(self, place: Place, cause: str, written: Place | None = None) -> BadInput:
        """`written` is the part of the place that stands in the file, if not all of it does."""
        path = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place)
        line = self._line_of(place if written is None else written)
        where = f"{self.source}, line {line}" if line else self.source
        return BadInput(f"{where}: {path[1:]}: {cause}" if path else f"{where}: {cause}")

    def _mend_letter_case(self, problems: list[ErrorDetails]) -> bool:
        """Spell each choice as the schema does: `"DH"` is `"dh"`. True if there was one."""
        mended = False
        for problem in problems:
            given = problem["input"]
            if problem["type"] != "literal_error" or not isinstance(given, str):
                continue
            if repr(given.lower()) in problem["ctx"]["expected"]:
                *tables, key = problem["loc"]
                with suppress(LookupError, TypeError):  # In a union, the place names no key.
                    table: Any = self.data
                    for step in tables:
                        table = table[step]
                    table[key] = given.lower()
                    mended |= given != given.lower()
        return mended

    def _line_of(self, place: Place) -> int | None:
        """Follow the keys down the text, as far as they are written."""
        found, previous = None, ""
        for key in place:
            if isinstance(key, int):
                # Tables of a list stand under repeated headers, or one to a line.
                header = rf"^\s*(\[\[.*\b{re.escape(previous)}\]\]|\{{)"
                hits = self._lines_matching(header, found or 0)[key:]
                inline = found is not None and re.search(r"=\s*\[[^\]]*\]", self._lines[found])
                found = hits[0] if hits and not inline else found
                continue
            previous = key
            hits = self._lines_matching(
                rf"(^|[\s.,{{\[\"]){re.escape(key)}\"?\s*[=.\]]", found or 0
            )
            if not hits:
                break
            found = hits[0]
        return None if found is None else found + 1

    def _lines_matching(self, pattern: str, start: int) -> list[int]:
        lines = enumerate(self._lines[start:], start)
        return [number for number, line in lines if re.search(pattern, line.partition("#")[0])]

    def _syntax_hint(self, message: str) -> str:
        number = re.search(r"at line (\d+)", message)
        line = self._lines[int(number[1]) - 1].partition("#")[0] if number else ""
        if line.lstrip().startswith("```"):
            return ": delete the lines with ```, which were copied along with the text"
        if re.search(r"=\s*[-+]?\d+,\d", line):
            return ": decimals take a point, not a comma"
        if re.search(r"=\s*[-+]?[\d.]+\s*(mm|cm|m|deg|°|g|kg|s)(\W|$)", line):
            return ": write the number alone; its unit is in the key"
        if re.search("[“”„‘’−–\u00a0]", line):
            return ": the line has typographic quotes, dashes or spaces; type plain ones"
        return ""


def _too_many(items: list[object], limit: int) -> str:
    """Say that a list is too long. In a short list of numbers, decimal commas may be why."""
    cause = f"it takes at most {limit} items, not {len(items)}"
    whole_numbers = sum(type(item) is int for item in items)
    # Each decimal comma makes two whole numbers out of one value.
    if whole_numbers >= 2 * (len(items) - limit):
        return f"{cause} (decimals take a point, not a comma)"
    return cause


def _keys_at(cls: type[V], place: Place) -> list[str]:
    """The keys that the table at `place` may have."""
    schema = cls.model_json_schema()

    def resolve(node: dict[str, Any]) -> dict[str, Any]:
        if "anyOf" in node:
            return resolve(node["anyOf"][0])
        return resolve(schema["$defs"][node["$ref"].split("/")[-1]]) if "$ref" in node else node

    node = resolve(schema)
    for key in place:
        named = node.get("properties", {}).get(key)
        by_pattern = next(iter(node.get("patternProperties", {}).values()), None)
        node = resolve(
            named or node.get("items") or by_pattern or node.get("additionalProperties") or {}
        )
    return list(node.get("properties", {}))
