"""The editor's screen: the prompt and the line, and under them its type, a search, or a menu of completions."""

from __future__ import annotations

import asyncio
import os
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from itertools import groupby

from prompt_toolkit.application import Application
from prompt_toolkit.buffer import Buffer
from prompt_toolkit.document import Document
from prompt_toolkit.enums import DEFAULT_BUFFER, EditingMode
from prompt_toolkit.filters import Condition, has_completions, is_done, is_searching
from prompt_toolkit.formatted_text import StyleAndTextTuples, fragment_list_width
from prompt_toolkit.formatted_text.utils import split_lines
from prompt_toolkit.layout import ConditionalContainer, Float, FloatContainer, HSplit, Layout, Window, processors
from prompt_toolkit.layout.containers import AnyContainer
from prompt_toolkit.layout.controls import BufferControl, FormattedTextControl
from prompt_toolkit.layout.dimension import Dimension
from prompt_toolkit.layout.menus import CompletionsMenu
from prompt_toolkit.lexers import Lexer
from prompt_toolkit.output import ColorDepth
from prompt_toolkit.styles import Style
from prompt_toolkit.widgets import SearchToolbar

from esther.compiler.diagnostics.render import visible
from esther.session.session import Session
from esther.shell.editor import highlighting, history, menu
from esther.shell.editor.check_queue import CheckQueue
from esther.shell.editor.checker import Analysis, ForkChecker, cached_names
from esther.shell.editor.hints import Hint
from esther.shell.editor.keys import LineKeys
from esther.shell.editor.name_cache import NameCache
from esther.shell.settings import KEYS
from esther.system.real import line_editing

_MENU_ROWS, _HINT_ROWS = 10, 3
_STYLE = {
    "prompt": "ansigreen", "continuation": "ansibrightblack", "auto-suggestion": "ansibrightblack",
    "keyword": "ansimagenta bold", "constructor": "ansiyellow", "constant": "ansicyan", "string": "ansigreen",
    "comment": "ansibrightblack italic", "operator": "ansimagenta", "field": "ansiblue", "program": "ansiblue bold",
    "option": "ansicyan", "variable": "ansiyellow", "wrong": "ansired", "error-span": "underline",
    "hint.type": "ansicyan", "hint.error": "ansired", "hint.remark": "ansibrightblack",
    "completion-menu": "bg:default fg:default", "completion-menu.completion.current": "bg:default fg:default reverse",
    "completion-menu.meta.completion": "bg:default ansicyan",
    "completion-menu.meta.completion.current": "bg:default ansicyan reverse",
}  # fmt: skip


class Editor(Lexer):
    def __init__(self, session: Session) -> None:
        self._session, workspace = session, session.workspace
        path = os.path.join(workspace.store.path, history.FILE)
        self._history = history.SharedHistory(path, workspace.write_store)
        self._checks = CheckQueue(ForkChecker(session), self._show_analysis)
        self._names, self._analysis, self._version = NameCache(), Analysis.with_hint(""), 0
        self._prompt: list[StyleAndTextTuples] = [[]]
        self._buffer = Buffer(
            name=DEFAULT_BUFFER, history=self._history, auto_suggest=self._history, enable_history_search=True,
            accept_handler=self._accept, on_text_changed=lambda buffer: self._checks.ask(buffer.text),
            tempfile_suffix=".est",
        )  # fmt: skip
        self._keys, self._screen = LineKeys(session, self._buffer, self._show_error), line_editing.screen()
        self._application: Application[str] = Application(
            self._layout(), Style.from_dict(_STYLE), key_bindings=self._keys.bindings(), color_depth=self._colours,
            reverse_vi_search_direction=True, input=line_editing.keyboard(), output=self._screen,
        )  # fmt: skip
        self._application.ttimeoutlen = 0.05

    def read(self, prompt: str) -> str:
        """Return an entry, or raise KeyboardInterrupt or EOFError, as `input` does."""
        is_vi = self._setting(KEYS) == "vi"
        self._application.editing_mode = EditingMode.VI if is_vi else EditingMode.EMACS
        self._prompt = list(split_lines(line_editing.formatted(prompt).__pt_formatted_text__()))
        self._names, self._keys.is_multiline = NameCache(), False
        self._analysis = Analysis.with_hint("")
        self._history.refresh()
        self._buffer.reset()
        line_editing.start_line(self._screen)
        return asyncio.run(self._edit())

    def earlier_entries(self) -> list[str]:
        self._history.refresh()
        return self._history.get_strings()

    def remember(self, entry: str) -> None:
        if problem := self._history.add(entry):
            print(f"warning: {visible(problem)}", file=sys.stderr, flush=True)

    async def _edit(self) -> str:
        preparing = asyncio.create_task(menu.prepare(self._session))
        try:
            return await self._application.run_async()
        finally:
            preparing.cancel()
            self._checks.stop()

    def _accept(self, buffer: Buffer) -> bool:
        """The line stays on the screen, so it gets its colours even if it was typed faster than it was checked."""
        with suppress(Exception):
            facts = cached_names(self._session, buffer.text)
            self._show_analysis(Analysis(buffer.text, facts, Hint()))
        self._application.exit(result=buffer.text)
        return True

    def _show_analysis(self, analysis: Analysis) -> None:
        self._names.update(analysis.facts)
        self._analysis, self._version = analysis, self._version + 1
        self._application.invalidate()

    def _show_error(self, message: str) -> None:
        self._show_analysis(Analysis.with_hint(self._buffer.text, "error", message))

    def _setting(self, name: str) -> str:
        return self._session.workspace.system.processes.environment().get(name, "")

    def _colours(self) -> ColorDepth:
        if self._setting("NO_COLOR"):
            return ColorDepth.DEPTH_1_BIT
        is_rich = self._setting("COLORTERM") in ("truecolor", "24bit")
        return ColorDepth.DEPTH_24_BIT if is_rich else self._screen.get_default_color_depth()

    # Drawing

    def lex_document(self, document: Document) -> Callable[[int], StyleAndTextTuples]:
        text, hint = document.text, self._analysis.hint
        roles = highlighting.roles(text, self._names, self._session.workspace.libraries.tables)
        if self._analysis.text == text:
            roles[hint.start : hint.end] = [f"{role},error-span".lstrip(",") for role in roles[hint.start : hint.end]]
        fragments: StyleAndTextTuples = [
            (role and f"class:{role}", "".join([character for _, character in run]))
            for role, run in groupby(zip(roles, text, strict=True), lambda pair: pair[0])
        ]
        lines = list(split_lines(fragments))
        return lambda number: lines[number] if number < len(lines) else []

    def invalidation_hash(self) -> Hashable:
        return self._version

    def _layout(self) -> Layout:
        search = SearchToolbar(ignore_case=True, backward_search_prompt="search: ", forward_search_prompt="forward: ")
        marks = [
            processors.HighlightIncrementalSearchProcessor(),
            processors.HighlightSelectionProcessor(),
            processors.DisplayMultipleCursors(),
            processors.ConditionalProcessor(processors.HighlightMatchingBracketProcessor(), ~is_done),
            processors.ConditionalProcessor(processors.AppendAutoSuggestion(), ~is_done & ~is_searching),
            processors.TabsProcessor(char1=" ", char2=" "),
        ]
        control = BufferControl(
            self._buffer, marks, include_default_input_processors=False, lexer=self, preview_search=True,
            search_buffer_control=search.control,
        )  # fmt: skip
        line = Window(control, wrap_lines=True, dont_extend_height=True, get_line_prefix=self._margin)
        above = Window(FormattedTextControl(self._above, "class:prompt"), wrap_lines=True, dont_extend_height=True)
        hint = Window(
            FormattedTextControl(self._hint), wrap_lines=True, dont_extend_height=True, height=Dimension(max=_HINT_ROWS)
        )
        rows: list[AnyContainer] = [
            ConditionalContainer(above, Condition(lambda: bool(self._above()))),
            line,
            ConditionalContainer(hint, ~is_done & ~has_completions & ~is_searching),
            ConditionalContainer(Window(height=self._menu_rows), ~is_done & has_completions),
            search,
        ]
        choices = Float(CompletionsMenu(_MENU_ROWS, scroll_offset=1), xcursor=True, ycursor=True, transparent=True)
        return Layout(FloatContainer(HSplit(rows), [choices]), line)

    def _prompt_rows(self) -> list[StyleAndTextTuples]:
        """A prompt that would leave no room to type beside it is cut into rows."""
        *above, last = self._prompt
        width = self._screen.get_size().columns
        while len(last) > 1 and fragment_list_width(last) >= width - 1:
            fitting = max(n for n in range(1, len(last)) if n == 1 or fragment_list_width(last[:n]) <= width)
            above, last = [*above, last[:fitting]], last[fitting:]
        return [*above, last]

    def _above(self) -> StyleAndTextTuples:
        return [fragment for row in self._prompt_rows()[:-1] for fragment in [("", "\n"), *row]][1:]

    def _margin(self, number: int, wraps: int) -> StyleAndTextTuples:
        """Later lines start under the first, so that indentation lines up, unless the prompt takes half the row."""
        prompt = self._prompt_rows()[-1]
        if wraps:
            return []
        if number == 0:
            return [(f"class:prompt {style}", text) for style, text, *_ in prompt]
        width = fragment_list_width(prompt)
        return [("class:continuation", "... ".rjust(width if width <= self._screen.get_size().columns // 2 else 0))]

    def _hint(self) -> StyleAndTextTuples:
        hint = self._analysis.hint
        rows = hint.rows(max(10, self._screen.get_size().columns - 1), _HINT_ROWS)
        return [(f"class:hint.{hint.role}", "\n".join(rows) if self._buffer.text else "")]

    def _menu_rows(self) -> int:
        state = self._buffer.complete_state
        return min(_MENU_ROWS, len(state.completions)) if state else 0
