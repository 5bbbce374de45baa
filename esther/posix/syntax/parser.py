"""Parses sh by recursive descent, one complete command at a time.

No line is read before it is needed, so a command may read the rest of its own script, and may define aliases for the
next. All state is in the `Parser`, so several can be in use at once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

from esther.posix.syntax import tree
from esther.posix.syntax.reader import ParseError, Reader, ReadLine
from esther.posix.syntax.tokens import DESCRIPTOR, END, NEWLINE, REDIRECTIONS, RESERVED_WORDS, WORD, Tokens
from esther.posix.syntax.tree import Command, Redirection, Word
from esther.posix.syntax.word_parser import as_assignment, is_name

_CLOSING_WORDS = frozenset({"}", "do", "done", "elif", "else", "esac", "fi", "then"})
_CLOSING_TOKENS = frozenset({")", ";;", ";&", END})
_STARTS_REDIRECTION = REDIRECTIONS | {DESCRIPTOR}
_ALL_ARGUMENTS = (tree.DoubleQuoted((tree.Parameter("@"),)),)


class Parser:
    """Reads a whole text, or lines from a function."""

    def __init__(self, source: str | ReadLine, aliases: Mapping[str, str] | None = None, *, line: int = 1) -> None:
        self.reader = Reader(source, line)
        self._tokens = _tokens(self.reader, aliases)

    def next_command(self) -> Command | None:
        """Return None at the end, and an empty sequence for a blank line. A failure drops the rest of its line."""
        self.reader.start_command()
        self._tokens.reset()
        try:
            return _complete_command(self._tokens)
        except BaseException:
            self.reader.drop_line()
            raise


def parse(text: str, aliases: Mapping[str, str] | None = None) -> Command:
    return _whole(_tokens(Reader(text, 1), aliases))


def parse_template(text: str) -> Word:
    """Parse the value of a variable like `PS1`, which expands as a here-document does."""
    return _tokens(Reader(text, 1), None).words.document()


def _tokens(reader: Reader, aliases: Mapping[str, str] | None) -> Tokens:
    return Tokens(reader, {} if aliases is None else aliases, _parenthesised, _whole)


# Lists


def _complete_command(tokens: Tokens) -> Command | None:
    if tokens.peek() == END:
        return None
    commands: list[Command] = []
    while tokens.peek_command() not in (NEWLINE, END):
        if not _list_item(tokens, commands) and tokens.peek() not in (NEWLINE, END):
            raise tokens.unexpected()
    tokens.advance()
    return _sequence(commands)


def _whole(tokens: Tokens) -> Command:
    body = _list(tokens)
    if tokens.peek() != END:
        raise tokens.unexpected()
    return body


def _parenthesised(tokens: Tokens) -> Command:
    line = tokens.reader.line
    body = _list(tokens)
    _close(tokens, ")", "$(", line)
    return body


def _list(tokens: Tokens) -> Command:
    """Parse commands, perhaps none, up to something that cannot continue them."""
    commands: list[Command] = []
    while True:
        kind = _start_of_command(tokens)
        if kind in _CLOSING_TOKENS or (kind == WORD and tokens.plain in _CLOSING_WORDS):
            break
        if not _list_item(tokens, commands) and tokens.peek() != NEWLINE:
            break
    return _sequence(commands)


def _list_item(tokens: Tokens, commands: list[Command]) -> bool:
    """Add a command to a list, and tell whether `;` or `&` followed it."""
    command = _pipeline(tokens)
    while (kind := tokens.peek()) in ("&&", "||"):
        tokens.advance()
        _start_of_command(tokens)
        command = tree.AndOr(command, kind, _pipeline(tokens))
    commands.append(tree.Background(command) if kind == "&" else command)
    return kind in (";", "&") and tokens.accept(kind)


def _sequence(commands: list[Command]) -> Command:
    return commands[0] if len(commands) == 1 else tree.Sequence(tuple(commands))


def _commands(tokens: Tokens) -> Command:
    """Parse a list that may not be empty."""
    body = _list(tokens)
    if isinstance(body, tree.Sequence) and not body.commands:
        raise tokens.unexpected("a command")
    return body


def _body(tokens: Tokens, opener: str, line: int, closer: str) -> Command:
    body = _commands(tokens)
    _close(tokens, closer, opener, line)
    return body


def _close(tokens: Tokens, closer: str, opener: str, line: int) -> None:
    if not (tokens.accept_reserved(closer) or tokens.accept(closer)):
        raise tokens.unexpected(f"`{closer}` for the `{opener}` on line {line}")


def _start_of_command(tokens: Tokens) -> str:
    while (kind := tokens.peek_command()) == NEWLINE:
        tokens.advance()
    return kind


def _skip_newlines(tokens: Tokens) -> None:
    while tokens.accept(NEWLINE):
        pass


def _pipeline(tokens: Tokens) -> Command:
    is_negated = tokens.accept_reserved("!")
    commands = [_command(tokens)]
    while tokens.accept("|"):
        _start_of_command(tokens)
        commands.append(_command(tokens))
    command = commands[0] if len(commands) == 1 else tree.Pipeline(tuple(commands))
    return tree.Not(command) if is_negated else command


# Commands


def _command(tokens: Tokens) -> Command:
    kind, line = tokens.peek_command(), tokens.line
    if kind in _STARTS_REDIRECTION or (kind == WORD and tokens.plain not in RESERVED_WORDS):
        return _simple(tokens)
    compound = _COMPOUNDS.get(tokens.plain if kind == WORD else kind)
    if compound is None:
        raise tokens.unexpected("a command")
    tokens.advance()
    tokens.reader.descend()
    command = compound(tokens, line)
    tokens.reader.depth -= 1
    redirections = []
    while tokens.peek() in _STARTS_REDIRECTION:
        redirections.append(_redirection(tokens))
    return tree.Redirected(command, tuple(redirections), line) if redirections else command


def _simple(tokens: Tokens) -> Command:
    line, name = tokens.line, tokens.plain
    assignments: list[tree.Assignment] = []
    words: list[Word] = []
    redirections: list[Redirection] = []
    while True:
        kind = tokens.peek() if words else tokens.peek_command()
        if kind == WORD:
            if not words and (assignment := as_assignment(tokens.word)):
                assignments.append(assignment)
            else:
                words.append(tokens.word)
            tokens.advance()
        elif kind in _STARTS_REDIRECTION:
            redirections.append(_redirection(tokens))
        elif kind == "(" and len(words) == 1 and not assignments and not redirections:
            return _function(tokens, name, line)
        else:
            return tree.Simple(tuple(assignments), tuple(words), tuple(redirections), line)


def _redirection(tokens: Tokens) -> Redirection:
    written = int(tokens.plain) if tokens.accept(DESCRIPTOR) else None
    operator = tokens.peek()
    tokens.advance()
    descriptor = int(operator[0] == ">") if written is None else written
    if operator.startswith("<<"):
        return tokens.here_document(descriptor, strips_tabs=operator == "<<-")
    expected = "a descriptor" if operator.endswith("&") else "a file"
    return tree.FileRedirection(descriptor, operator, _word(tokens, f"{expected} after `{operator}`"))


def _word(tokens: Tokens, expected: str) -> Word:
    if not (tokens.accept(WORD) or tokens.accept(DESCRIPTOR)):
        raise tokens.unexpected(expected)
    return tokens.word


def _function(tokens: Tokens, name: str, line: int) -> Command:
    tokens.advance()
    if not tokens.accept(")"):
        raise tokens.unexpected("`)` to define a function")
    if not is_name(name):
        raise ParseError("a function's name must be letters, digits and underscores", line)
    _start_of_command(tokens)
    tokens.reader.descend()
    body = _command(tokens)
    tokens.reader.depth -= 1
    return tree.FunctionDefinition(name, body, line)


def _if(tokens: Tokens, line: int) -> Command:
    branches: list[tuple[Command, Command]] = []
    while not branches or tokens.accept_reserved("elif"):
        branches.append((_body(tokens, "if", line, "then"), _commands(tokens)))
    otherwise = None
    if tokens.accept_reserved("else"):
        otherwise = _body(tokens, "if", line, "fi")
    else:
        _close(tokens, "fi", "if", line)
    for condition, then in branches[:0:-1]:
        otherwise = tree.If(condition, then, otherwise)
    return tree.If(*branches[0], otherwise)


def _loop(tokens: Tokens, line: int, opener: str) -> Command:
    return tree.While(_body(tokens, opener, line, "do"), _body(tokens, opener, line, "done"), opener == "until")


def _for(tokens: Tokens, line: int) -> Command:
    if tokens.peek() != WORD or not is_name(name := tokens.plain):
        raise tokens.unexpected("a variable's name after `for`")
    tokens.advance()
    words: list[Word] = [_ALL_ARGUMENTS]
    if not tokens.accept(";"):
        _skip_newlines(tokens)
        if tokens.accept_reserved("in"):
            words = []
            while tokens.accept(WORD):
                words.append(tokens.word)
            tokens.accept(";")
    _start_of_command(tokens)
    _close(tokens, "do", "for", line)
    return tree.For(name, tuple(words), _body(tokens, "for", line, "done"), line)


def _case(tokens: Tokens, line: int) -> Command:
    subject = _word(tokens, "a word after `case`")
    _skip_newlines(tokens)
    _close(tokens, "in", "case", line)
    arms = []
    _skip_newlines(tokens)
    while not tokens.accept_reserved("esac"):
        tokens.accept("(")
        patterns = [_word(tokens, f"a pattern, or `esac` for the `case` on line {line}")]
        while tokens.accept("|"):
            patterns.append(_word(tokens, "a pattern"))
        if not tokens.accept(")"):
            raise tokens.unexpected("`)` after a pattern")
        arms.append(tree.Arm(tuple(patterns), _list(tokens), tokens.peek() == ";&"))
        if not (tokens.accept(";;") or tokens.accept(";&")):
            _close(tokens, "esac", "case", line)
            break
        _skip_newlines(tokens)
    return tree.Case(subject, tuple(arms), line)


_COMPOUNDS: Mapping[str, Callable[[Tokens, int], Command]] = {
    "(": lambda tokens, line: tree.Subshell(_body(tokens, "(", line, ")")),
    "{": lambda tokens, line: tree.Group(_body(tokens, "{", line, "}")),
    "if": _if,
    "while": lambda tokens, line: _loop(tokens, line, "while"),
    "until": lambda tokens, line: _loop(tokens, line, "until"),
    "for": _for,
    "case": _case,
}
