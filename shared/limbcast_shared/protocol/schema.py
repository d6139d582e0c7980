"""Converting between a released format's keys and the fields of our own types.

A released format never changes, while our types may be renamed and may grow. A `Schema` stands
between them. It lists the format's keys, and says which field each one fills. It works on plain
dictionaries, and leaves it to the types to check the values.

For example, `Schema("id", Key("seq", "sequence"))` writes the fields `{"id": 1, "sequence": 2}` as
`{"id": 1, "seq": 2}`, and reads them back. A "map" is such a dictionary.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from limbcast_shared.errors import BadInput
from limbcast_shared.validation import Value

Fields = dict[str, Any]


class Key(NamedTuple):
    """One key of a format."""

    name: str
    """The key as the format spells it."""
    field: str
    """The name of the field that holds its value in our own type."""
    schema: "Schema | None" = None
    """Converts the value, if that is a map itself, or a list of maps."""


class Schema:
    """The keys of one kind of map in a format. It also converts a list of such maps, and None."""

    def __init__(
        self, *keys: str | Key, implied: Mapping[str, Callable[[Fields], Any]] | None = None
    ) -> None:
        """List the keys, in the order in which they are written.

        Args:
            keys: A plain string stands for a key that is copied to the field of the same name.
            implied: For each field that the format lacks, a function that works it out from the
                fields that were read.
        """
        listed = [key if isinstance(key, Key) else Key(key, key) for key in keys]
        self._keys = {key.name: key for key in listed}
        self._implied = implied or {}

    def dump(self, value: Value) -> Fields:
        """Give one of our own values in the format. Fields that the format lacks are left out."""
        return self._write_map(value.model_dump())

    def write(self, value: Any) -> Any:
        """Like `dump`, for plain data: a dictionary of fields, a list of those, or None."""
        if isinstance(value, list | tuple):
            return [self._write_map(item) for item in value]
        return None if value is None else self._write_map(value)

    def read(self, value: Any, *, strict: bool) -> Any:
        """Convert a value of the format into plain fields, which `values.checked` can validate.

        Args:
            value: A map, or a list of maps. Anything else is passed on unchanged, for the
                validation to accept or refuse.
            strict: Whether an unknown key is an error. Otherwise it is ignored.

        Raises:
            BadInput: A key is unknown, and `strict` is set.
        """
        if isinstance(value, list | tuple):
            return [self._read_map(item, strict) for item in value]
        return self._read_map(value, strict)

    def _write_map(self, fields: Fields) -> Fields:
        return {
            name: schema.write(fields[field]) if schema else fields[field]
            for name, field, schema in self._keys.values()
        }

    def _read_map(self, value: Any, strict: bool) -> Any:
        if not isinstance(value, dict):
            return value
        fields = {}
        for name, item in value.items():
            if name in self._keys:
                _, field, schema = self._keys[name]
                fields[field] = schema.read(item, strict=strict) if schema else item
            elif strict:
                raise BadInput(f"unknown field {name!r:.100}")
        for field, derive in self._implied.items():
            fields[field] = derive(fields)
        return fields
