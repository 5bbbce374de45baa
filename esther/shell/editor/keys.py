"""The keys that differ from prompt_toolkit's emacs and vi sets: Enter, Tab, pasting, Ctrl-C and Ctrl-D."""

from __future__ import annotations

import textwrap
from collections.abc import Callable

from prompt_toolkit.buffer import Buffer
from prompt_toolkit.filters import Condition, emacs_mode, has_focus, vi_navigation_mode
from prompt_toolkit.key_binding import KeyBindings, KeyBindingsBase, KeyPressEvent, merge_key_bindings
from prompt_toolkit.key_binding.bindings.auto_suggest import load_auto_suggest_bindings
from prompt_toolkit.key_binding.bindings.open_in_editor import load_open_in_editor_bindings
from prompt_toolkit.keys import Keys

from esther.session.session import Session
from esther.shell import entries
from esther.shell.editor import menu
from esther.system.real.line_editing import interruptible

_INDENT = "  "


class LineKeys:
    def __init__(self, session: Session, buffer: Buffer, show_error: Callable[[str], None]) -> None:
        self.session, self.buffer, self.show_error = session, buffer, show_error
        self.is_multiline = False
        """Whether the entry is being typed line by line. One that was pasted or recalled runs if it is complete."""

    def bindings(self) -> KeyBindingsBase:
        keys, editing = KeyBindings(), has_focus(self.buffer)
        keys.add("enter", filter=editing)(self.enter)
        keys.add("escape", "enter", filter=editing & emacs_mode)(self.new_line)
        keys.add("tab", filter=editing & ~vi_navigation_mode)(self.tab)
        keys.add(Keys.BracketedPaste, filter=editing)(self.paste)
        keys.add("c-c", filter=editing)(self.abandon)
        keys.add(Keys.SIGINT)(self.abandon)
        keys.add("c-d", filter=editing & Condition(lambda: not self.buffer.text))(self.leave)
        keys.add("c-z")(lambda _: None)
        return merge_key_bindings([load_auto_suggest_bindings(), load_open_in_editor_bindings(), keys])

    def enter(self, event: KeyPressEvent) -> None:
        buffer, lines = self.buffer, self.buffer.text.split("\n")
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None
            return
        with interruptible():
            if self.is_multiline and buffer.document.on_last_line:
                is_over = entries.is_closed(self.session, lines)
            else:
                is_over = not entries.is_unfinished(self.session, lines)
            if is_over:
                buffer.validate_and_handle()
                return
            buffer.cursor_position = len(buffer.text)
            self.new_line(event)

    def new_line(self, _: KeyPressEvent) -> None:
        self.is_multiline = True
        self.buffer.insert_text("\n")

    def tab(self, _: KeyPressEvent) -> None:
        buffer, document = self.buffer, self.buffer.document
        if buffer.complete_state:
            buffer.complete_next()
        elif document.cursor_position_row and not document.current_line_before_cursor.strip():
            buffer.insert_text(_INDENT)
        else:
            with interruptible():
                try:
                    menu.offer(self.session, buffer)
                except Exception as error:  # A failed completion must not lose the line.
                    self.show_error(f"Cannot complete: {error}")

    def paste(self, event: KeyPressEvent) -> None:
        text = event.data.replace("\r\n", "\n").replace("\r", "\n")
        if "\n" in text and not self.buffer.text:
            text = textwrap.dedent(text).strip("\n")
        self.buffer.insert_text(text)

    def abandon(self, event: KeyPressEvent) -> None:
        event.app.exit(exception=KeyboardInterrupt)

    def leave(self, event: KeyPressEvent) -> None:
        event.app.exit(exception=EOFError)
