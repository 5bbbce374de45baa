"""Parses what bash adds to words, and the splices of Esther's dialect."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import accumulate

from esther.posix.syntax import braces, tree
from esther.posix.syntax.reader import MARKER
from esther.posix.syntax.tree import ESTHER, BashParameter, Literal, Part, Word
from esther.posix.syntax.word_parser import (
    BARE,
    BRACES,
    QUOTED_BRACES,
    REGEX,
    REGEX_GROUP,
    Context,
    WordParser,
    as_assignment,
    assignment_to,
    context_of,
    is_name,
    joined,
)

_DECLARATIONS = frozenset({"export", "readonly", "local", "declare", "typeset"})
_SUBSCRIPT = context_of("[]", None, "'\"")
_BRACKETED_ARITHMETIC = context_of("[]", '$`\\"', '"')
_GROUP = context_of("()", None, "'\"")
_PATTERN = context_of("/}", None, "'\"")
_OFFSET = context_of(":}", '$`\\"', '"')
_OPERATOR = re.compile(r":?[-=?+]|##?|%%?|/[/#%]?|\^\^?|,,?|@[A-Za-z](?=})|[@*](?=})|:")
_ELEMENT = re.compile(r"([A-Za-z_]\w*)?\[(?=(?:[^][;\n]|\[[^][;\n]*\])*+\]\+?=)", re.ASCII)
_LONGER_NAMES = re.compile(r"\{(?:\w+\.\.\w+|\w[^\s,{}]*,|[^\s{}]*,\w)", re.ASCII)
_BETWEEN_ELEMENTS = re.compile(r"(?:[ \t\n]|#.*)+")
_MARKED = re.compile(rf"{MARKER}([0-9]{{1,9}}){MARKER}")
_NO_EXPRESSION = re.compile(r"\{(?:-?\d*|\d*,\d*)}")
_OF_GIT = re.compile(r"(?<=@)\{[^{}\n]*}")
_BRACE_MARKS = re.compile(r"""'[^']*'|"(?:[^"\\]|\\.)*"|\\.|[][{}(),\s]""")
_ESCAPED_PAIR = re.compile(r'\{(?:[^{}"\\]|\\[^{}])*+\\}')


class BashWordParser(WordParser):
    def word(self, is_argument: bool) -> Word:
        reader = self._reader
        if not is_argument and reader.text[reader.position : reader.position + 2] in ("{", "{ ", "{\t", "{\n"):
            return (Literal(reader.take_raw()),)
        element = None if is_argument else _ELEMENT.match(reader.text, reader.position)
        return self._word(element if element and element[1] else None, is_argument)

    def _word(self, element: re.Match[str] | None, is_argument: bool) -> Word:
        """A word that assigns to an `element` may have blanks and operators in its subscript."""
        reader, parts = self._reader, list[Part]()
        if element:
            reader.position = element.end()
            parts += Literal(element[0]), *self._balanced(_SUBSCRIPT, "`[`"), Literal("]")
        parts += self._parts(BARE)
        while inner := self._process_substitution() or self._group(parts, is_argument):
            parts += *inner, *self._parts(BARE)
        word = self._with_home(joined(parts))
        text = word[-1].text if word and isinstance(word[-1], Literal) else ""
        if reader.peek() in ("<", ">") and len(word) == 1 and text[:1] + text[-1:] == "{}" and is_name(text[1:-1]):
            raise reader.unsupported(f"`{text}` for a descriptor", len(text))
        if reader.peek() != "(" or not text:
            return word
        if (assignment := as_assignment(word, reader.dialect)) and not assignment.value:
            return (*word, self._array())
        return word

    def _process_substitution(self) -> Word:
        reader = self._reader
        if not reader.text.startswith(("<(", ">("), reader.position):
            return ()
        operator = reader.text[reader.position]
        reader.position += 2
        reader.descend()
        body = self._parenthesised()
        reader.depth -= 1
        return (tree.ProcessSubstitution(operator, body),)

    def _group(self, before: list[Part], is_argument: bool) -> Word:
        """Parse the brackets of an extended pattern. Where a command starts, `!(` negates and `f+()` defines."""
        reader = self._reader
        if reader.peek() != "(" or not _text(tuple(before[-1:])).endswith(tuple("?*+@!")):
            return ()
        if not is_argument and (before == [Literal("!")] or reader.text.startswith("()", reader.position)):
            return ()
        reader.position += 1
        return Literal("("), *self._balanced(_GROUP, "`(`"), Literal(")")

    def argument(self, word: Word, earlier: Sequence[Word] = ()) -> Word:
        if isinstance(word[-1], tree.ArrayLiteral) and _DECLARATIONS.isdisjoint(map(_text, earlier[:2])):
            raise self._reader.error("an array can only be assigned or declared")
        word = braces.find(word, self._reader)
        if isinstance(word[0], Literal) and "~" in word[0].text and (assignment := as_assignment(word)):
            return joined([Literal(assignment.name + "="), *assignment.value])  # As in `make PREFIX=~/opt`.
        return word

    def _with_home(self, word: Word) -> Word:
        """In `~/{a,b}` the tilde is found at once. In `~{a,b}` it is left as text."""
        is_braced = word and isinstance(word[0], Literal) and "{" in word[0].text.partition("/")[0]
        return word if is_braced else super()._with_home(word)

    def _array(self) -> Part:
        reader, elements = self._reader, list[Word | tree.Assignment]()
        reader.position += 1
        place = reader.place
        reader.descend()
        while True:
            reader.take_run(_BETWEEN_ELEMENTS)
            if reader.accept(")"):
                break
            if not (character := reader.peek()):
                raise reader.unclosed("`(`", place)
            element = _ELEMENT.match(reader.text, reader.position) if character == "[" else None
            if not (word := self._word(element, True)):
                raise reader.error(f"unexpected `{reader.take_raw()}` in an array")
            elements.append((character == "[" and assignment_to("", word)) or braces.find(word, reader))
        reader.depth -= 1
        if reader.peek() not in BARE.closers:
            raise reader.error(f"unexpected `{reader.take_raw()}` after an array")
        return tree.ArrayLiteral(tuple(elements))

    # Splices

    def _brace(self, context: Context) -> Part:
        reader = self._reader
        text, position = reader.text, reader.position
        if text[position] == MARKER:
            return self._marked()
        if not reader.is_embedded or context is REGEX or context is REGEX_GROUP or _NO_EXPRESSION.match(text, position):
            return super()._brace(context)
        if context is BARE and (braces.RANGE.match(text, position) or _has_alternatives(text, position)):
            return super()._brace(context)
        if context is BARE and (revision := _OF_GIT.match(text, position)) and "$" not in revision[0]:
            reader.position = revision.end()
            return tree.Quoted(revision[0])
        is_text = text[position - 1 : position] == "@"
        return (not is_text and reader.splice(context.escapable is not None)) or super()._brace(context)

    def _marked(self) -> Part:
        reader = self._reader
        found = _MARKED.match(reader.text, reader.position)
        if found is None or (reader.splices is not None and int(found[1]) >= len(reader.splices)):
            raise reader.error("a command cannot hold a null character")
        reader.position = found.end()
        return tree.Splice(int(found[1])) if reader.splices is None else reader.splices[int(found[1])]

    def _escaped(self, escapable: str) -> str:
        """In double quotes `\\{` starts no splice. A pair, as in grep's `a\\{2\\}`, keeps its backslashes."""
        reader = self._reader
        if reader.is_embedded and reader.peek_raw() == "{":
            return "\\" * bool(_ESCAPED_PAIR.match(reader.text, reader.position)) + reader.take_raw()
        return super()._escaped(escapable)

    # Expansions

    def _dollar(self, context: Context) -> Part:
        reader = self._reader
        character = reader.peek()
        if character == "[":
            reader.position += 1
            reader.descend()
            parts = self._balanced(_BRACKETED_ARITHMETIC, "`$[`")
            reader.depth -= 1
            text = "".join([part.text for part in parts if isinstance(part, Literal)])
            depths = [0, *accumulate((character == "(") - (character == ")") for character in text)]
            if min(depths) or depths[-1]:
                raise reader.error("the parentheses in `$[ ]` do not match")
            return tree.Arithmetic(parts)
        if character == '"' and context.escapable is None:
            reader.position -= 1
            if splice := reader.splice(False):
                return splice
            reader.position += 2
            return self._double_quoted()
        part = super()._dollar(context)
        if (
            reader.dialect is not ESTHER
            and context is BARE
            and is_name(character)
            and _LONGER_NAMES.match(reader.text, reader.position)
        ):
            raise reader.unsupported("`$name{a,b}`, in which braces make the names of variables,")
        return BashParameter("_") if part == tree.Parameter("_") else part

    def _substitution(self, body: tree.Command) -> Part:
        match body:
            case tree.Simple((), (), (tree.FileRedirection(0, "<", path),)):
                return tree.FileContents(path)
        return tree.Substitution(body)

    def _braces(self, is_quoted: bool) -> Part:
        reader, place, start = self._reader, self._reader.place, self._reader.mark()
        prefix = reader.take_raw() if reader.peek() in ("#", "!") else ""
        name = self._parameter_name()
        if prefix and not name.replace("_", "a").isalnum() and (not name or reader.peek() != "}"):  # As in `${#-0}`.
            reader.rewind(start)
            prefix, name = "", self._parameter_name()
        subscript = self._balanced(_SUBSCRIPT, "`[`") if is_name(name) and reader.accept("[") else None
        found = _OPERATOR.match(reader.text, reader.position) if name and reader.peek() else None
        operator = found[0] if found else ""
        reader.position += len(operator)
        word, second = self._operands(operator, is_quoted)
        if not reader.take_raw():
            raise reader.unclosed("`${`", place)
        is_bad = not name or subscript == () or (prefix == "#" and operator) or (word and not operator)
        if is_bad or (operator in ("@", "*") and prefix != "!") or (operator, word, second) == (":", (), None):
            text = "${" + reader.since(start)
            if reader.dialect is ESTHER:
                raise reader.error(f"`{text}` is a bad substitution", length=len(text))
            return tree.BadSubstitution(text)  # It may be for another shell, in a branch that is not taken.
        if operator[:1] == "@" and operator[1:] not in ("", "Q", "E", "U", "u", "L"):
            raise reader.unsupported(f"`${{name{operator}}}`", 3)
        if subscript is None and prefix == "#":
            return tree.Length(name)
        if (
            subscript is None
            and not prefix
            and name != "_"
            and (not operator or re.fullmatch(r":?[-=?+]|#+|%+", operator))
        ):
            return tree.Parameter(name, operator, word)
        return BashParameter(name, operator, word, second, subscript, prefix)

    def _operands(self, operator: str, is_quoted: bool) -> tuple[Word, Word | None]:
        reader = self._reader
        if operator == ":":
            offset = self._parts(_OFFSET)
            while _is_in_conditional(offset) and reader.accept(":"):
                offset += Literal(":"), *self._parts(_OFFSET)
            return joined(offset), joined(self._parts(QUOTED_BRACES)) if reader.accept(":") else None
        if operator[:1] == "/":
            slash = [Literal("/")] if operator == "//" and reader.accept("/") else []
            pattern = self._with_home(joined([*slash, *self._parts(_PATTERN)]))
            return pattern, self._unquoted(BRACES) if reader.accept("/") else None
        if is_quoted and operator[-1:] in ("", "-", "=", "?", "+"):
            return joined(self._parts(QUOTED_BRACES)), None
        return self._unquoted(BRACES), None


def _text(word: Word) -> str:
    return word[0].text if len(word) == 1 and isinstance(word[0], Literal) else ""


def _is_in_conditional(parts: list[Part]) -> bool:
    """Whether the next colon is that of arithmetic's `?:`."""
    text = "".join([part.text for part in parts if isinstance(part, Literal)])
    return text.count("?") > text.count(":")


def _has_alternatives(text: str, position: int) -> bool:
    """`{a,b}` has a comma of its own, and no space or bracket that would make it an expression."""
    depth, commas = 0, 0
    for mark in _BRACE_MARKS.finditer(text, position):
        depth += (mark[0] in "{[") - (mark[0] in "}]")
        commas += mark[0] == "," and depth == 1
        if depth == 0 or (depth == 1 and (mark[0].isspace() or mark[0] in "()")):
            return depth == 0 and commas > 0
    return False
