"""`--out dyn`: results as dynamics, for another Esther's `input`."""

from __future__ import annotations

from esther.effects.context import Context
from esther.remote.hosts import replies
from esther.remote.hosts.pipes import MAGIC, PipeLink
from esther.session.output.display import Display
from esther.system import files
from store.errors import Unsavable
from store.model.types import Scheme
from store.model.values import Raised, Value


class TypedDisplay(Display):
    """Takes standard output for itself. Whatever else would be written there goes to standard error."""

    def __init__(self, context: Context) -> None:
        super().__init__(context.system, "dyn")
        self.context, self.descriptor = context, context.system.files.divert_output()

    def function(self, name: str, value: Value, scheme: Scheme) -> None:
        self.result(value, scheme)

    def result(self, value: Value, scheme: Scheme, *, limit: int | None = None, **options: object) -> None:
        if limit is not None:  # It has been saved, and may be endless.
            return
        if scheme.context:
            raise Unsavable("an overloaded function: give it one type")
        if callable(on_long := options.get("on_long")):
            on_long()
        cells, value = [value], None
        self._put(MAGIC)
        link = PipeLink(self.context, "the output", write=self._put)
        if exception := replies.send_result(self.context, link, scheme, cells.pop):
            raise Raised(exception)

    def _put(self, data: bytes) -> None:
        files.write_all(self.system, self.descriptor, data)
