"""Checks a user's TOML file against a schema, and says on which line a mistake stands."""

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
# What a line with a syntax error may look like, and what its writer is told.
_SYNTAX_HINTS = {
    r"^\s*```": "delete the lines with ```, which were copied along with the text",
    r"=\s*[-+]?\d+,\d": _DECIMAL_COMMA,
    r"=\s*[-+]?[\d.]+\s*(mm|cm|m|deg|°|g|kg|s)(\W|$)": (
        "write the number alone; its unit is in the key"
    ),
    "[“”„‘’−–\u00a0]": "the line has typographic quotes, dashes or spaces; type plain ones",
}


class TomlFile:
    """A TOML file that begins with its `format`.

    Attributes:
        source: What errors call the file.
        data: Its content, without the key `format`.
    """

    def __init__(self, text: str, source: str, newest_format: int) -> None:
        """Parse the text, and raise `BadInput` if it is no TOML or has no known format."""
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
        path = [*path, *(key for key in problem["loc"] if key != "[key]")]
        written = path[:-1] if problem["type"] == "missing" else path
        raise self.error(path, _explain(problem, schema), written)

    def error(self, path: KeyPath, cause: str, written: KeyPath | None = None) -> BadInput:
        """Make the error for a mistake, with the file's name, the line and the key.

        Args:
            path: Where the mistake is.
            cause: What is wrong there.
            written: The part of the path that stands in the file, if not all of it does.
        """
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
        """Follow the keys down the text as far as they are written. tomllib gives no lines."""
        line, list_name = None, ""
        for key in path:
            if isinstance(key, str):
                list_name = key
                matches = self._find(rf"(^|[\s.,{{\[\"]){re.escape(key)}\"?\s*[=.\]]", line)
                if not matches:
                    break
                line = matches[0]
            elif line is None or not re.search(r"=\s*\[[^\]]*\]", self._uncommented_lines[line]):
                # The list takes several lines. Its tables have a header or a line each.
                matches = self._find(rf"^\s*(\[\[.*\b{re.escape(list_name)}\]\]|\{{)", line)
                line = matches[key] if key < len(matches) else line
        return None if line is None else line + 1

    def _find(self, pattern: str, first_line: int | None) -> list[int]:
        """Give the indices of the lines that match, from `first_line` or else from the top."""
        lines = enumerate(self._uncommented_lines[first_line:], first_line or 0)
        return [index for index, line in lines if re.search(pattern, line)]

    def _syntax_hints(self, message: str) -> list[str]:
        """Give the likely causes of an error of tomllib's, from the line that it names."""
        number = re.search(r"at line (\d+)", message)
        line = self._uncommented_lines[int(number[1]) - 1] if number else ""
        return [hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)]


def _explain(problem: ErrorDetails, schema: type[BaseModel]) -> str:
    """Put one of pydantic's findings into words that suit the writer of a file."""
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
        # Each decimal comma makes two whole numbers out of one value.
        commas_would_explain = sum(type(item) is int for item in value) >= 2 * (len(value) - limit)
        return f"{cause} ({_DECIMAL_COMMA})" if commas_would_explain else cause
    cause = problem["msg"].removeprefix("Value error, ")
    if isinstance(value, str | int | float):
        cause += f" (found {value!r})"
    return f"{cause}: {_DECIMAL_COMMA}" if re.fullmatch(r"[-+]?\d+,\d+", str(value)) else cause


def _keys_at(schema: type[BaseModel], path: KeyPath) -> list[str]:
    """Give the keys that the table at `path` may have."""
    root = schema.model_json_schema()

    def resolve(node: dict[str, Any]) -> dict[str, Any]:
        if "anyOf" in node:  # An optional table.
            return resolve(node["anyOf"][0])
        return resolve(root["$defs"][node["$ref"].split("/")[-1]]) if "$ref" in node else node

    node = resolve(root)
    for key in path:
        named = node.get("properties", {}).get(key)
        by_pattern = next(iter(node.get("patternProperties", {}).values()), None)
        node = resolve(
            named or node.get("items") or by_pattern or node.get("additionalProperties") or {}
        )
    return list(node.get("properties", {}))
