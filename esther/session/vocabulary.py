"""What must be known of names and programs to tell a bare command, or a call for help, from an expression."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Mapping, Sequence
from contextlib import suppress

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.resolve.environment import Layer, qualifiers
from esther.compiler.syntax import bare_commands, tree
from esther.compiler.syntax.bare_commands import Owner
from esther.compiler.syntax.lexer import KEYWORDS, Lexer
from esther.compiler.syntax.parser import lexer_for
from esther.compiler.syntax.stages import Stage
from esther.session.names import LAST
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, ValueName
from store.errors import StoreError
from store.model import types
from store.model.types import Type

_NAME_AND_MORE = re.compile(r"([^\W\d]\w*)[ \t]+[^\s=(\[]")


def _slips(word: str) -> list[str]:
    """Return what was meant if two keys came in the wrong order, or one came twice."""
    places = range(len(word) - 1) if len(word) > 2 else ()
    return [word[:at] + (word[at + 1] != word[at]) * word[at + 1] + word[at] + word[at + 2 :] for at in places]


class Vocabulary:
    def __init__(self, workspace: Workspace, layers: Sequence[Layer]) -> None:
        self.workspace, self.layers = workspace, layers

    def is_command(self, lexer: Lexer, is_first: bool) -> bool:
        return bare_commands.is_command(Stage(lexer, lexer.position, is_first=is_first), self)

    def starts_command(self, text: str, position: int = 0, is_first: bool = True) -> bool:
        """Judge a stage of a text that need not parse."""
        with suppress(Problem):
            return self.is_command(lexer_for(Source(text), self.workspace.libraries.tables).branch(position), is_first)
        return False

    def aliases(self) -> Mapping[str, str]:
        return self.workspace.context.shell.aliases

    def invocation(self, lexer: Lexer, is_first: bool) -> tree.Expr | None:
        found = _NAME_AND_MORE.match(lexer.text, lexer.position)
        if not found or self.owner(found[1]) is not Owner.USER:
            return None
        if (entry := self._entry(found[1])) is None or entry.fixity or getattr(entry.meaning, "constructor", True):
            return None
        from esther.compiler.syntax.invocations import invocation

        return invocation(lexer, found[1], self, is_first=is_first)

    def is_function(self, name: str) -> bool:
        type_ = self._type_of(name)
        return type_ is not None and bool(types.arguments_of(types.ARROW, type_))

    def is_infix(self, name: str) -> bool:
        return (entry := self._entry(name)) is not None and entry.fixity is not None

    def takes_only_data(self, name: str) -> bool:
        parameters, result = types.signature(self._type_of(name) or types.UNIT)
        heads = [types.spine(each)[0] for each in (*parameters, result)]
        return not any(head == types.ARROW or isinstance(head, types.Bound) for head in heads)

    def value_near(self, word: str) -> str | None:
        own = [name for layer in self.layers if layer is not self.workspace.library for name in layer]
        near = [word] * (word in own) or [name for name in own if name[0].islower() and did_you_mean(word, [name])]
        return next(
            (name for name in near if name[0].islower() and self._type_of(name) and not self.is_function(name)), None
        )

    def exists(self, path: str) -> bool:
        return "\0" not in path and self.workspace.system.files.access(path, os.F_OK)

    def is_alias(self, name: str) -> bool:
        return self.owner(name) is Owner.ALIAS

    def is_program(self, word: str) -> bool:
        shell = self.workspace.context.shell
        return word in shell.functions or word in shell.aliases or self.workspace.is_program(word)

    def is_file(self, path: str) -> bool:
        with suppress(OSError, ValueError):
            return not stat.S_ISDIR(self.workspace.system.files.stat(path).st_mode)
        return False

    def is_misspelt(self, word: str) -> bool:
        if not word.isidentifier() or self.workspace.system.files.access(word, os.F_OK):
            return False
        if word == "_":
            return True
        own = [name for layer in self.layers if layer is not self.workspace.library for name in layer]
        return did_you_mean(word, own) is not None

    def explained(self, text: str, problem: Problem) -> Problem:
        """Add to a line's problem what its first word suggests: a mistyped program, or one that a name hides."""
        first = text.split(maxsplit=1)[0] if text.strip() else ""
        if problem.headline.code in ("command-syntax", "unfinished-command", "operator-in-command"):
            if first in bare_commands.BUILT_IN and first.isalpha() and re.match(r"[^;|&]* (=|::) ", text):
                problem.notes = [Note("built-in-first", name=first)]
            return problem
        if problem.headline.code == "undefined" and problem.headline.facts["name"] == LAST:
            problem.notes = [Note("no-last-result")]
        variables = self.workspace.context.shell.variables
        if problem.headline.code == "undefined" and (name := problem.headline.facts["name"]) in variables:
            problem.notes = [Note("is-variable", name=name)]
        is_plain = re.fullmatch(r"""[^][(){}|\\\n]+""", re.sub(r'".*?"', "", text)) and " = " not in text
        is_understood = problem.headline.code == "unreadable-data"
        if (
            is_plain
            and not is_understood
            and self.owner(first) in (Owner.LIBRARY, Owner.USER)
            and self.is_program(first)
        ):
            problem.notes += [] if self.starts_command(text) else [Note("run-program", name=first)]
        problem = self.unknown_command(text, problem) or problem
        is_first_unknown = (
            problem.headline.code in ("undefined", "unknown-command") and self.owner(first) is Owner.NOBODY
        )
        if is_first_unknown and problem.headline.facts["name"] == first and not problem.notes:
            problem.notes += [Note("did-you-mean", name=name) for name in _slips(first) if self.is_program(name)][:1]
        return problem

    def unknown_command(self, text: str, problem: Problem) -> Problem | None:
        """A mistyped program makes nonsense of the words after it. Blame the program, and not those."""
        found = re.match(r"[^\W\d][\w.-]*(?=\s|$)", text)
        if not found or re.search(r"\s=|=\s|::|<-|\n", text) or problem.is_unfinished:
            return None
        name, span = found[0], problem.headline.span
        first = re.split("[.-]", name)[0]
        if "." in name and self.is_program(f"./{name}"):
            return Problem(
                "unknown-command", Span(Source(text), 0, len(name)), Note("did-you-mean", name=f"./{name}"), name=name
            )
        if span is None or span.start == 0 or first in (*KEYWORDS, "True", "False", "UNIT", *qualifiers(self.layers)):
            return None
        if self.owner(first) is not Owner.NOBODY or self.starts_command(text):
            return None
        return Problem("unknown-command", Span(Source(text), 0, len(name)), name=name)

    def page_requested(self, item: tree.Item) -> tree.Expr | None:
        """Return the action for `help`, `help "foldl"` or, as in other shells, `help foldl`, if the item is that."""
        match item:
            case tree.Name(span, "help") if self.owner("help") is Owner.LIBRARY:
                return tree.Chain(span, (item, tree.Literal(span, "")))
            case tree.Chain(span, (tree.Name(_, "help" | "definition") as verb, topic)):
                if self.owner(verb.text) is not Owner.LIBRARY:
                    return None
                is_name = isinstance(topic, tree.Name) or (isinstance(topic, tree.Select) and self._is_qualified(topic))
                if is_name and self._type_of(topic.span.text) != types.STRING:
                    return tree.Chain(span, (verb, tree.Literal(topic.span, topic.span.text)))
                return item
        return None

    def _is_qualified(self, select: tree.Select) -> bool:
        match select:
            case tree.Select(_, tree.Name(_, first), (_,)):
                return first in qualifiers(self.layers) and self.owner(first) is not Owner.USER
        return False

    def _entry(self, name: str) -> Entry | None:
        with suppress(StoreError, UnicodeEncodeError), self.workspace.store.lock():
            return next(filter(None, (layer.get(name) for layer in self.layers)), None)
        return None

    def _type_of(self, name: str) -> Type | None:
        entry = self._entry(name)
        return entry.meaning.scheme.body if entry and isinstance(entry.meaning, ValueName) else None

    def owner(self, name: str) -> Owner:
        """A damaged name is still a name: its line must fail, and not run the program that it hides."""
        for layer in self.layers if name and "\0" not in name else ():
            own = Owner.LIBRARY if layer is self.workspace.library else Owner.USER
            try:
                with self.workspace.store.lock(), suppress(UnicodeEncodeError):
                    if entry := layer.get(name):
                        is_command = isinstance(entry.meaning, ValueName) and entry.meaning.scheme.body == types.COMMAND
                        return Owner.ALIAS if is_command else own
            except StoreError:
                return own
        return Owner.NOBODY
