"""Checks a user's TOML file against a schema, and says on which line a mistake stands.

A schema is a model class of the validation library pydantic. Python's `tomllib` keeps no line
numbers, so the line is found afterwards, by searching the text for the keys. An error reads like:

    mine.toml, line 9: body.mass: unknown key 'mass': did you mean 'mass_g'?
"""

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ValidationError
from pydantic_core import ErrorDetails

from limbcast_shared.errors import BadInput, LimbcastError, unknown

KeyPath = Sequence[str | int]
"""The keys and list indices that lead to a value, such as `["limbs", "arm", "joints", 0]`."""
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
"""Annotates a choice of words, so that users may spell it in any letter case."""

_Table = TypeVar("_Table", bound=BaseModel)

_DECIMAL_COMMA = "decimals take a point, not a comma"
# Maps a regular expression for a line with a common syntax error to the hint that the user gets.
_SYNTAX_HINTS = {
    r"^\s*```": "delete the lines with ```, which were copied along with the text",
    r"=\s*[-+]?\d+,\d": _DECIMAL_COMMA,
    r"=\s*[-+]?[\d.]+\s*(mm|cm|m|deg|°|g|kg|s)(\W|$)": (
        "write the number alone; its unit is in the key"
    ),
    "[“”„‘’−–\u00a0]": "the line has typographic quotes, dashes or spaces; type plain ones",
}


class TomlFile:
    """A parsed TOML file. It must begin with `format = N`, the version of its file format.

    Attributes:
        source: The file's name in error messages.
        data: Its content, without the key `format`.
    """

    def __init__(self, text: str, source: str, newest_format: int) -> None:
        """Parse the text. Raise `BadInput` unless it is TOML, of format 1 to `newest_format`."""
        self.source = source
        self._uncommented_lines = [line.partition("#")[0] for line in text.split("\n")]
        try:
            self.data: dict[str, Any] = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            causes = [source, str(error), *self._syntax_hints(str(error))[:1]]
            raise BadInput(": ".join(causes)) from None
        if not text.strip():
            raise BadInput(f"{source} is empty: it must begin with `format = {newest_format}`")
        version = self.data.pop("format", None)
        if isinstance(version, str) and version.isdigit():
            raise self.error(["format"], "write the number without quotes")
        if type(version) is not int or version < 1:
            raise self.error(["format"], f"the file must begin with `format = {newest_format}`")
        if version > newest_format:
            raise self.error(["format"], f"format {version} needs a newer limbcast: upgrade it")

    def parse(self, schema: type[_Table]) -> _Table:
        """Give the whole file as an instance of `schema`, or raise its first mistake."""
        return self.parse_table(schema, self.data, [])

    def parse_table(self, schema: type[_Table], table: dict[str, Any], path: KeyPath) -> _Table:
        """Do as `parse` does for one `table`, which stands at `path` in the file."""
        try:
            return schema.model_validate(table)
        except ValidationError as error:
            problems = error.errors(include_url=False)
        # A misspelt key also leaves a required one missing. The misspelling is the cause.
        problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
        # Pydantic adds "[key]" to the location if a name is wrong, rather than its value.
        path = [*path, *(key for key in problem["loc"] if key != "[key]")]
        written = path[:-1] if problem["type"] == "missing" else path
        raise self.error(path, _explain(problem, schema), written)

    def error(self, path: KeyPath, cause: str, written: KeyPath | None = None) -> BadInput:
        """Make the error for a mistake, with the file's name, the line and the key.

        Args:
            path: Where the mistake is.
            cause: What is wrong there.
            written: The path whose line is reported, if `path` itself is not in the file. For a
                missing key, it is that of the table around it.
        """
        # This gives `.jobs[1].pick`, for example. Users count the items of a list from 1.
        dotted = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in path)
        line = self._line_number_of(path if written is None else written)
        where = f"{self.source}, line {line}" if line else self.source
        return BadInput(f"{where}: {dotted[1:]}: {cause}" if dotted else f"{where}: {cause}")

    @contextmanager
    def errors_at(self, *path: str | int) -> Iterator[None]:
        """Report whatever fails inside the `with` as a mistake in the value at `path`."""
        try:
            yield
        except LimbcastError as error:
            raise self.error(path, str(error)) from None

    def _line_number_of(self, path: KeyPath) -> int | None:
        """Find the line (from 1) on which the value at `path` stands, by searching the text.

        Each key is looked for from the line of the key before it. If one is not found, the line of
        the last key that was found is given, or None if there is no such key.
        """
        line, list_name = None, ""
        for key in path:
            if isinstance(key, str):
                list_name = key
                # The key as a whole word, maybe quoted: `key =`, `key.other` or `[table.key]`.
                matches = self._matching_lines(
                    rf"(^|[\s.,{{\[\"]){re.escape(key)}\"?\s*[=.\]]", line
                )
                if not matches:
                    break
                line = matches[0]
            elif line is None or not re.search(r"=\s*\[[^\]]*\]", self._uncommented_lines[line]):
                # The key is an index into a list of several lines. Each item begins with a
                # `[[list_name]]` header, or is an inline table on a line of its own.
                matches = self._matching_lines(
                    rf"^\s*(\[\[.*\b{re.escape(list_name)}\]\]|\{{)", line
                )
                line = matches[key] if key < len(matches) else line
        return None if line is None else line + 1

    def _matching_lines(self, pattern: str, first_line: int | None) -> list[int]:
        """Give the indices of the lines that match, from `first_line` or else from the top."""
        lines = enumerate(self._uncommented_lines[first_line:], first_line or 0)
        return [index for index, line in lines if re.search(pattern, line)]

    def _syntax_hints(self, message: str) -> list[str]:
        """Give the hints that fit the line which tomllib's error `message` names."""
        number = re.search(r"at line (\d+)", message)
        line = self._uncommented_lines[int(number[1]) - 1] if number else ""
        return [hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)]


def _explain(problem: ErrorDetails, schema: type[BaseModel]) -> str:
    """Reword one of pydantic's validation errors for the person who wrote the file."""
    kind, path, value = problem["type"], problem["loc"], problem["input"]
    if "[key]" in path or kind == "string_pattern_mismatch":
        return "a name takes only letters from a to z, digits, _, - and ."
    if kind == "extra_forbidden":
        return str(unknown("key", str(path[-1]), _keys_at(schema, path[:-1])))
    if kind == "missing":
        return "a value is missing"
    if kind == "too_long" and isinstance(value, list):
        limit = problem["ctx"]["max_length"]
        cause = f"it takes at most {limit} items, not {len(value)}"
        # A decimal comma splits one value into two integers: [1,5] for [1.5]. So each surplus
        # item would come with two integers.
        commas_would_explain = sum(type(item) is int for item in value) >= 2 * (len(value) - limit)
        return f"{cause} ({_DECIMAL_COMMA})" if commas_would_explain else cause
    cause = problem["msg"].removeprefix("Value error, ")
    if isinstance(value, str | int | float):
        cause += f" (found {value!r})"
    return f"{cause}: {_DECIMAL_COMMA}" if re.fullmatch(r"[-+]?\d+,\d+", str(value)) else cause


def _keys_at(schema: type[BaseModel], path: KeyPath) -> list[str]:
    """Give the keys that the table at `path` may have, to suggest one for a misspelt key.

    This walks down the JSON Schema that pydantic generates for `schema`.
    """
    root = schema.model_json_schema()

    def resolve(node: dict[str, Any]) -> dict[str, Any]:
        """Follow a reference to the definition that it names."""
        if "anyOf" in node:  # An optional table.
            return resolve(node["anyOf"][0])
        return resolve(root["$defs"][node["$ref"].split("/")[-1]]) if "$ref" in node else node

    node = resolve(root)
    for key in path:
        # The key leads to a field, to an item of a list, or to a value under a name that the user
        # chose.
        named = node.get("properties", {}).get(key)
        by_pattern = next(iter(node.get("patternProperties", {}).values()), None)
        node = resolve(
            named or node.get("items") or by_pattern or node.get("additionalProperties") or {}
        )
    return list(node.get("properties", {}))
