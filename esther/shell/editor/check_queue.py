"""Debounces checks of the line as it changes. At most one text is being checked, and only the newest is queued."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable

from esther.shell.editor import highlighting
from esther.shell.editor.checker import POLL_SECONDS, Analysis, ForkChecker

_DEBOUNCE_SECONDS = 0.03
_STALE_SECONDS = 0.5


class CheckQueue:
    def __init__(self, checker: ForkChecker, on_answer: Callable[[Analysis], None]) -> None:
        self._checker, self._on_answer = checker, on_answer
        self._wanted = ""
        self._work: asyncio.Task[None] | None = None

    def ask(self, text: str) -> None:
        self._wanted = text
        if self._work is None or self._work.done():
            self._work = asyncio.create_task(self._check_until_current())

    def stop(self) -> None:
        if self._work is not None:
            self._work.cancel()
        self._work = None
        self._checker.reset()

    async def _check_until_current(self) -> None:
        analysis = None
        while analysis is None or analysis.text != self._wanted:
            await asyncio.sleep(_DEBOUNCE_SECONDS)
            if analysis := await self._analysed(self._wanted):
                self._on_answer(analysis)

    async def _analysed(self, text: str) -> Analysis | None:
        """Give up on a text that is slow to check, if it has since changed."""
        if not text.strip() or len(text) > highlighting.LONGEST:
            return Analysis.with_hint(text)
        self._checker.ask(text)
        stale = time.monotonic() + _STALE_SECONDS
        while (analysis := self._checker.answer()) is None and (text == self._wanted or time.monotonic() < stale):
            await asyncio.sleep(POLL_SECONDS)
        return analysis
