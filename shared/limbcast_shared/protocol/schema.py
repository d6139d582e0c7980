"""Converting between a released format's keys and the fields of our own types.

A released format never changes, while our types may be renamed and may grow. A `Schema` stands
between them. It lists the format's keys, and says which field each one fills. It works on plain
dictionaries, and leaves it to the types to check the values.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from limbcast_shared.errors import BadInput

Fields = dict[str, Any]


class Converter(Protocol):
    """Converts the value of one key, where that is more than a copy."""

    def write(self, value: Any) -> Any:
        """Give the format's form of a field's value."""

    def read(self, value: Any, *, strict: bool) -> Any:
        """Give the field's form of a value that is yet to be checked."""


class Key(NamedTuple):
    """One key of a format."""

    name: str
    field: str
    """The name of the field that holds its value in our own type."""
    converter: Converter | None = None


class Schema:
    """The keys of one kind of map in a format. It also converts a list of such maps, and None."""

    def __init__(
        self, *keys: str | Key, implied: Mapping[str, Callable[[Fields], Any]] | None = None
    ) -> None:
        """List the keys, in the order in which they are written.

        Args:
            keys: A plain string stands for a key that is copied to the field of the same name.
            implied: For each field that the format lacks, how it follows from the other fields.
        """
        listed = [key if isinstance(key, Key) else Key(key, key) for key in keys]
        self._keys = {key.name: key for key in listed}
        self._implied = implied or {}

    def write(self, value: Any) -> Any:
        """Convert what `model_dump` gives. Fields that the format lacks are left out."""
        if value is None:
            return None
        if isinstance(value, list | tuple):
            return [self.write(item) for item in value]
        return {
            name: converter.write(value[field]) if converter else value[field]
            for name, field, converter in self._keys.values()
        }

    def read(self, value: Any, *, strict: bool) -> Any:
        """Convert a value of the format into what `checked` takes.

        Args:
            value: Anything. What is no map is passed on, for the type's own check to refuse.
            strict: Whether an unknown key is an error. Otherwise it is ignored.

        Raises:
            BadInput: A key is unknown, and `strict` is set.
        """
        if isinstance(value, list | tuple):
            return [self._read_map(item, strict) for item in value]
        return self._read_map(value, strict)

    def _read_map(self, value: Any, strict: bool) -> Any:
        if not isinstance(value, dict):
            return value
        fields = {}
        for name, item in value.items():
            if name in self._keys:
                _, field, converter = self._keys[name]
                fields[field] = converter.read(item, strict=strict) if converter else item
            elif strict:
                raise BadInput(f"unknown field {name!r:.100}")
        for field, derive in self._implied.items():
            fields[field] = derive(fields)
        return fields
