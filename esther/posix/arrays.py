"""bash's arrays."""

from __future__ import annotations

from collections.abc import Iterable

Key = int | str


class Array:
    """An indexed array may have holes, and lists its elements by index. An associative one lists them as they came."""

    def __init__(self, values: Iterable[str] = (), *, is_associative: bool = False) -> None:
        self.is_associative = is_associative
        self._items: dict[Key, str] = dict(enumerate(values))
        self._is_sorted = True

    def __len__(self) -> int:
        return len(self._items)

    @property
    def first_key(self) -> Key:
        """That of the element for which the bare name stands."""
        return "0" if self.is_associative else 0

    @property
    def end(self) -> int:
        """The index after the highest."""
        return int(next(reversed(self._sorted()), -1)) + 1

    def get(self, key: Key) -> str | None:
        return self._items.get(key)

    def put(self, key: Key, value: str) -> None:
        if isinstance(key, int) and self._is_sorted and key not in self._items:
            self._is_sorted = key >= self.end
        self._items[key] = value

    def remove(self, key: Key) -> None:
        if key == next(reversed(self._items), None):
            self._items.popitem()  # It leaves no hole for `end` to pass over, so a stack takes linear time.
        else:
            self._items.pop(key, None)

    def keys(self) -> list[Key]:
        return list(self._sorted())

    def values(self) -> list[str]:
        return list(self._sorted().values())

    def copy(self) -> Array:
        clone = Array(is_associative=self.is_associative)
        clone._items = self._sorted().copy()
        return clone

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and (self.is_associative, self._items) == (other.is_associative, other._items)

    def _sorted(self) -> dict[Key, str]:
        if not self._is_sorted:
            self._items, self._is_sorted = dict(sorted(self._items.items())), True
        return self._items
