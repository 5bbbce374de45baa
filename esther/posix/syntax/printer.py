"""Writes trees as sh. What `show` writes parses to the same tree, but for its line numbers.

A splice is written as its number between two markers, and a splice's values as quoted text.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import assert_never

from esther.posix.syntax import tree
from esther.posix.syntax.reader import MARKER
from esther.posix.syntax.tokens import BASH_RESERVED_WORDS, RESERVED_WORDS
from esther.posix.syntax.tree import Command, Part, Redirection, Word

# What needs a backslash in each kind of quoted text. Unquoted literals need none.
_IN_DOCUMENT = "$`\\"
_IN_QUOTES = _IN_DOCUMENT + '"'
_IN_BRACES = _IN_QUOTES + "}"


def show(command: Command) -> str:
    """Write a command with its here-documents, to be parsed again."""
    printer = _Printer(is_flat=False)
    printer.command(command)
    return "".join(printer.pieces) + ("\n" + "".join(printer.documents) if printer.documents else "")


def show_line(command: Command) -> str:
    """Write a command on one line, for a list of jobs. The bodies of here-documents are left out."""
    printer = _Printer(is_flat=True)
    printer.command(command)
    return "".join(printer.pieces)


def show_word(word: Word) -> str:
    return _word(word, "", is_flat=True)


def quote(text: str) -> str:
    """Write text as one word that expands to it."""
    return text if re.fullmatch(r"[A-Za-z0-9_@%+=:,./-]+", text) else _quoted(text)


def _word(word: Word, escaped: str, *, is_flat: bool) -> str:
    pieces: list[str] = []
    for index, part in enumerate(word):
        piece = _part(part, word[index + 1] if index + 1 < len(word) else None, escaped, is_flat)
        if not escaped and index and isinstance(word[index - 1], tree.Literal) and pieces[-1].endswith("$"):
            piece = _after_dollar(part, piece)
        pieces.append(piece)
    return "".join(pieces)


def _after_dollar(part: Part, usual: str) -> str:
    """Spell a part so that a literal `$` before it does not make `$'` or `$$`."""
    match part:
        case tree.Quoted(text) if text:
            return "\\" + text[0] + (_quoted(text[1:]) if text[1:] else "")
        case tree.Substitution(body):
            return "`" + re.sub(r"[$`\\]", r"\\\g<0>", show(body)) + "`"
        case _:
            return usual


def _part(part: Part, following: Part | None, escaped: str, is_flat: bool) -> str:
    match part:
        case tree.Literal(text):
            return re.sub(f"[{re.escape(escaped)}]", r"\\\g<0>", text) if escaped else text
        case tree.Quoted(text):
            return _word((tree.Literal(text),), escaped, is_flat=is_flat) if escaped else _quoted(text)
        case tree.DoubleQuoted(parts):
            return f'"{_word(parts, _IN_QUOTES, is_flat=is_flat)}"'
        case tree.Tilde(user):
            return f"~{user}"
        case tree.BashParameter():
            return _bash_parameter(part, escaped, is_flat)
        case tree.Parameter(name, ""):
            return (
                f"${{{name}}}" if _would_join(following, escaped) or (name.isdigit() and len(name) > 1) else f"${name}"
            )
        case tree.Parameter(name, operator, word):
            inner = _IN_BRACES if escaped and operator[0] not in "#%" else ""
            return f"${{{name}{operator}{_word(word, inner, is_flat=is_flat)}}}"
        case tree.Length(name):
            return f"${{#{name}}}"
        case tree.BadSubstitution(text) | tree.Inserted(text):
            return text
        case tree.Arithmetic(parts):
            return f"$(({_word(parts, _IN_QUOTES, is_flat=is_flat)}))"
        case tree.Substitution(body) | tree.ProcessSubstitution(_, body):
            text = show_line(body) if is_flat else show(body)
            sign = part.operator if isinstance(part, tree.ProcessSubstitution) else "$"
            return f"{sign}({' ' * text.startswith('(')}{text})"
        case tree.FileContents(path):
            return f"$(<{_word(path, '', is_flat=is_flat)})"
        case tree.Alternatives(words):
            return "{" + ",".join([_word(word, "", is_flat=is_flat) for word in words]) + "}"
        case tree.Range(first, last, step):
            return f"{{{first}..{last}{f'..{step}' * (step != 1)}}}"
        case tree.ArrayLiteral(elements):
            return f"({' '.join([text for each in elements for text in _arguments(each, is_flat)])})"
        case tree.Splice(number):
            return f"{MARKER}{number}{MARKER}"
        case tree.Values(texts) if escaped == _IN_BRACES:  # Without quotes of its own, bash would pair up its `'`.
            return _part(tree.DoubleQuoted((part,)), following, escaped, is_flat)
        case tree.Values(texts):
            return _part(tree.Quoted(" ".join(texts)), following, escaped, is_flat)
        case _:
            assert_never(part)


def _would_join(following: Part | None, escaped: str) -> bool:
    """Whether a part could be taken for more of the name before it."""
    if isinstance(following, tree.Literal) or (escaped and isinstance(following, tree.Quoted)):
        return re.match(r"\w", following.text) is not None
    return isinstance(following, tree.Values | tree.Alternatives | tree.Range)


def _bash_parameter(node: tree.BashParameter, escaped: str, is_flat: bool) -> str:
    operator = node.operator
    inner = _IN_QUOTES if operator == ":" else _IN_BRACES if escaped and operator[-1:] in tuple("-=?+") else ""
    text = node.prefix + node.name + _subscript(node.subscript, is_flat) + operator
    text += _word(node.word, inner, is_flat=is_flat)
    if node.second is not None:
        text += operator[0] + _word(node.second, inner, is_flat=is_flat)
    return f"${{{text}}}"


def _subscript(subscript: Word | None, is_flat: bool) -> str:
    return "" if subscript is None else f"[{_word(subscript, '', is_flat=is_flat)}]"


def _arguments(word: Word | tree.Assignment, is_flat: bool) -> list[str]:
    """Write an assignment, or a word once for each value of the lists that are spliced into it."""
    if isinstance(word, tree.Assignment):
        target = word.name + _subscript(word.subscript, is_flat) + "+" * word.appends
        return [f"{target}={_word(word.value, '', is_flat=is_flat)}"]
    if not any(isinstance(node, tree.Values) and len(node.texts) != 1 for node in tree.walk(word)):
        return [_word(word, "", is_flat=is_flat)]
    from esther.posix.syntax import braces

    return [_word(each, "", is_flat=is_flat) for each in braces.expand(word)]


def _condition(node: tree.Test | tree.Logic, is_flat: bool) -> str:
    if isinstance(node, tree.Test):
        words = [_word(operand, "", is_flat=is_flat) for operand in node.operands]
        return " ".join([*words[:-1], node.operator, words[-1]])
    texts = [_condition(each, is_flat) for each in node.operands]
    for index, operand in enumerate(node.operands):
        if isinstance(operand, tree.Logic) and operand.operator != "!":
            texts[index] = f"( {texts[index]} )"
    return f"! {texts[0]}" if node.operator == "!" else f" {node.operator} ".join(texts)


def _quoted(text: str) -> str:
    return "\\'".join(f"'{piece}'" if piece else "" for piece in text.split("'")) or "''"


class _Printer:
    def __init__(self, *, is_flat: bool) -> None:
        self.pieces: list[str] = []
        self._is_flat = is_flat
        self.documents: list[str] = []

    def command(self, command: Command) -> None:
        write = self.pieces.append
        match command:
            case tree.Simple():
                write(self._simple(command))
            case tree.Pipeline(commands):
                for index, stage in enumerate(commands):
                    write(" | " if index else "")
                    self.command(stage)
            case tree.Not(body):
                write("! ")
                self.command(body)
            case tree.AndOr():
                self._chain(command)
            case tree.Sequence(commands):
                for index, item in enumerate(commands):
                    if index:
                        self._end_command()
                    self.command(item)
            case tree.Background(body):
                self.command(body)
                write(" &")
            case tree.Subshell(body):
                write("( ")
                self.command(body)
                write(" )")
            case tree.Group(body):
                self._block("{", body)
                write("}")
            case tree.Redirected(body, redirections):
                self.command(body)
                write("".join(" " + self.redirection(redirection) for redirection in redirections))
            case tree.If():
                self._if(command)
            case tree.While(condition, body, is_until):
                self._condition("until" if is_until else "while", condition)
                self._block("do", body)
                write("done")
            case tree.For(name, words, body):
                write(" ".join(["for", name, "in", *self._words(words)]) + "; ")
                self._block("do", body)
                write("done")
            case tree.Case():
                self._case(command)
            case tree.FunctionDefinition(name, body):
                write(f"{name}() ")
                self.command(body)
            case tree.Conditional(test):
                write(f"[[ {_condition(test, self._is_flat)} ]]")
            case tree.Evaluation(parts):
                write(f"(({_word(parts, _IN_QUOTES, is_flat=self._is_flat)}))")
            case tree.ArithmeticFor(start, test_word, step, body):
                clauses = [_word(each, _IN_QUOTES, is_flat=self._is_flat) for each in (start, test_word, step)]
                write(f"for (({';'.join(clauses)})); ")
                self._block("do", body)
                write("done")
            case tree.Timed(body, is_portable):
                write("time -p " if is_portable else "time ")
                self.command(body)
            case tree.Embedded():
                self.command(command.as_sh())
            case _:
                assert_never(command)

    def redirection(self, redirection: Redirection) -> str:
        if isinstance(redirection, tree.FileRedirection):
            operator, target = redirection.operator, " ".join(self._words([redirection.target]))
        elif redirection.is_string:
            operator, target = "<<<", _word(redirection.body[:-1], "", is_flat=self._is_flat)
        else:
            operator, target = "<<", self._document(redirection.body)
        is_default = redirection.descriptor == int(operator[0] == ">")
        return (
            ("" if is_default else str(redirection.descriptor))
            + operator
            + " " * target.startswith(("<", ">"))
            + target
        )

    def _document(self, body: Word) -> str:
        """Keep a body for the end of the line, and return its delimiter."""
        match body:
            case (tree.Quoted(text),):
                quotes = "'"
            case _:
                text, quotes = _word(body, _IN_DOCUMENT, is_flat=self._is_flat), ""
        delimiter = max([f"{taken}_" for taken in re.findall("EOF_*", text)], key=len, default="EOF")
        if text and not text.endswith("\n"):  # The input ended within it.
            text += "\n"
        self.documents.append(f"{text}{delimiter}\n")
        return quotes + delimiter + quotes

    def _words(self, words: Iterable[Word | tree.Assignment]) -> list[str]:
        return [text for word in words for text in _arguments(word, self._is_flat)]

    def _simple(self, command: tree.Simple) -> str:
        words = self._words(command.assignments + command.words)
        reserved = RESERVED_WORDS if command.dialect is tree.POSIX else BASH_RESERVED_WORDS | {"time"}
        redirections = [self.redirection(redirection) for redirection in command.redirections]
        return " ".join(redirections + words if words and words[0] in reserved else words + redirections)

    def _chain(self, command: Command) -> None:
        """`&&` and `||` nest to the left, to any depth, so this loops instead of recursing."""
        links = []
        while isinstance(command, tree.AndOr):
            links.append((f" {command.operator} ", command.right))
            command = command.left
        for operator, operand in [("", command), *reversed(links)]:
            self.pieces.append(operator)
            self.command(operand)

    def _if(self, command: tree.If) -> None:
        keyword = "if"
        rest: Command | None = command
        while isinstance(rest, tree.If):
            self._condition(keyword, rest.condition)
            self._block("then", rest.then)
            keyword, rest = "elif", rest.otherwise
        if rest is not None:
            self._block("else", rest)
        self.pieces.append("fi")

    def _case(self, command: tree.Case) -> None:
        self.pieces.append(f"case {_word(command.subject, '', is_flat=self._is_flat)} in")
        for arm in command.arms:
            self._break_line()
            patterns = self._words(arm.patterns)
            self.pieces.append("(" * (patterns[0] == "esac") + " | ".join(patterns) + ") ")
            self.command(arm.body)
            self.pieces.append(" ;&" if arm.falls_through else " ;;&" if arm.tests_next else " ;;")
        self._break_line()
        self.pieces.append("esac")

    def _condition(self, keyword: str, condition: Command) -> None:
        self.pieces.append(keyword + " ")
        self.command(condition)
        self.pieces.append(" " if self.pieces[-1] == " &" else "; ")

    def _block(self, opener: str, body: Command) -> None:
        self.pieces.append(opener)
        self._break_line()
        self.command(body)
        self._end_command()

    def _end_command(self) -> None:
        if self._is_flat and self.pieces[-1:] != [" &"]:
            self.pieces.append(";")
        self._break_line()

    def _break_line(self) -> None:
        self.pieces.append(" " if self._is_flat else "\n" + "".join(self.documents))
        self.documents.clear()
