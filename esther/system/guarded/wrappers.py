"""One part of a system around the same part of another, which denies by default."""

from __future__ import annotations

from typing import Any, ClassVar, NoReturn

from esther.system.guarded.policy import Policy


class Limited:
    """A call has a rule of its own, or is `PASSED` on as it is. Any other is refused, so a new one is too."""

    PASSED: ClassVar[frozenset[str]] = frozenset()
    REFUSED: ClassVar[dict[str, str]] = {}
    """Words for what a refused call would have done."""

    def __init__(self, below: object, policy: Policy) -> None:
        self._passed_to, self._policy = below, policy

    def __getattr__(self, name: str) -> Any:
        def refuse(*_: object, **__: object) -> NoReturn:
            raise self._policy.denied(self.REFUSED.get(name, f"make the call `{name}`"))

        if name.startswith("_"):
            raise AttributeError(name)
        setattr(self, name, found := getattr(self._passed_to, name) if name in self.PASSED else refuse)
        return found
