"""Parses sh by recursive descent, one complete command at a time.

No line is read before it is needed, so a command may read the rest of its own script, and may define aliases for the
next. All state is in the `Parser`, so several can be in use at once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from msgspec.structs import replace

from esther.posix.syntax import tree
from esther.posix.syntax.reader import Reader, ReadLine
from esther.posix.syntax.tokens import BASH_REDIRECTIONS, DESCRIPTOR, END, NEWLINE, WORD, Tokens
from esther.posix.syntax.tree import POSIX, Command, Dialect, Part, Redirection, Word
from esther.posix.syntax.word_parser import as_assignment, is_name, joined

_CLOSING_WORDS = frozenset({"}", "do", "done", "elif", "else", "esac", "fi", "then"})
_CLOSING_TOKENS = frozenset({")", ";;", ";&", ";;&", END})
_STARTS_REDIRECTION = BASH_REDIRECTIONS | {DESCRIPTOR}
_ALL_ARGUMENTS = (tree.DoubleQuoted((tree.Parameter("@"),)),)
_ERRORS_TOO = tree.FileRedirection(2, ">&", (tree.Literal("1"),))


class Parser:
    """Reads a whole text, or lines from a function."""

    def __init__(
        self, source: str | ReadLine, aliases: Mapping[str, str] | None = None, *,
        line: int = 1, dialect: Dialect = POSIX, splices: Sequence[Part] | None = None,
    ) -> None:  # fmt: skip
        self.reader = Reader(source, line, dialect, splices)
        self._tokens = tokens_of(self.reader, aliases)

    def next_command(self) -> Command | None:
        """Return None at the end, and an empty sequence for a blank line. A failure drops the rest of its line."""
        self.reader.start_command()
        self._tokens.reset()
        try:
            return _complete_command(self._tokens)
        except BaseException:
            self.reader.drop_line()
            raise


def parse(
    text: str, aliases: Mapping[str, str] | None = None, *,
    dialect: Dialect = POSIX, splices: Sequence[Part] | None = None,
) -> Command:  # fmt: skip
    """In a printed command of Esther's dialect, each marker becomes the one of `splices` that has its number."""
    return _whole(tokens_of(Reader(text, 1, dialect, splices), aliases))


def parse_template(text: str) -> Word:
    """Parse the value of a variable like `PS1`, which expands as a here-document does."""
    return tokens_of(Reader(text, 1), None).words.document()


def tokens_of(reader: Reader, aliases: Mapping[str, str] | None) -> Tokens:
    return Tokens(reader, {} if aliases is None else aliases, parenthesised, _whole)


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


def parenthesised(tokens: Tokens) -> Command:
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
    command, kind = and_or(tokens), tokens.peek()
    commands.append(tree.Background(command) if kind == "&" else command)
    return kind in (";", "&") and tokens.accept(kind)


def and_or(tokens: Tokens) -> Command:
    command = _pipeline(tokens)
    while (kind := tokens.peek()) in ("&&", "||"):
        tokens.advance()
        _start_of_command(tokens)
        command = tree.AndOr(command, kind, _pipeline(tokens))
    return command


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


def _pipeline(tokens: Tokens) -> Command:
    if tokens.dialect is not POSIX and (prefixed := _prefixed(tokens)):
        return prefixed
    is_negated = tokens.accept_reserved("!")
    commands = [_command(tokens)]
    while (kind := tokens.peek()) in ("|", "|&"):
        tokens.advance()
        if kind == "|&":
            commands[-1] = _with_errors(commands[-1], tokens)
        _start_of_command(tokens)
        commands.append(_command(tokens))
    command = commands[0] if len(commands) == 1 else tree.Pipeline(tuple(commands), tokens.dialect)
    return tree.Not(command) if is_negated else command


def _prefixed(tokens: Tokens) -> Command | None:
    """bash allows any number of `!` and `time`. Before an option other than `-p`, `time` is the program."""
    reader, prefix = tokens.reader, tokens.plain if tokens.peek_command() == WORD else ""
    option = reader.text[reader.position :].split(maxsplit=1)[:1] if prefix == "time" else []
    if prefix not in ("!", "time") or (option and option[0].startswith("-") and option != ["-p"]):
        return None
    tokens.advance()
    is_portable = prefix == "time" and tokens.accept_reserved("-p")
    reader.descend()
    body = tree.Sequence(()) if prefix == "time" and tokens.peek() in (";", NEWLINE, END) else _pipeline(tokens)
    reader.depth -= 1
    return tree.Not(body) if prefix == "!" else tree.Timed(body, is_portable)


def _with_errors(command: Command, tokens: Tokens) -> Command:
    if isinstance(command, tree.Simple | tree.Redirected):
        return replace(command, redirections=(*command.redirections, _ERRORS_TOO))
    return tree.Redirected(command, (_ERRORS_TOO,), tokens.line, tokens.dialect)


# Commands


def _command(tokens: Tokens) -> Command:
    kind, line = tokens.peek_command(), tokens.line
    if kind in _STARTS_REDIRECTION or (kind == WORD and tokens.plain not in tokens.reserved):
        return _simple(tokens)
    compound = _COMPOUNDS.get(tokens.plain if kind == WORD else kind)
    if compound is None:
        raise tokens.unexpected("a command")
    tokens.advance()
    tokens.reader.descend()
    command = compound(tokens, line)
    tokens.reader.depth -= 1
    redirections: list[Redirection] = []
    while tokens.peek() in _STARTS_REDIRECTION:
        redirections += _redirections(tokens)
    return tree.Redirected(command, tuple(redirections), line, tokens.dialect) if redirections else command


def _simple(tokens: Tokens) -> Command:
    line, name = tokens.line, tokens.plain
    assignments: list[tree.Assignment] = []
    words: list[Word] = []
    redirections: list[Redirection] = []
    while True:
        kind = tokens.peek(True) if words else tokens.peek_command()
        if kind == WORD:
            if not words and (assignment := as_assignment(tokens.word, tokens.dialect)):
                assignments.append(assignment)
            else:
                words.append(tokens.words.argument(tokens.word, words))
            tokens.advance()
        elif kind in _STARTS_REDIRECTION:
            redirections += _redirections(tokens)
        elif kind == "(" and len(words) == 1 and not assignments and not redirections:
            return _function(tokens, name, line)
        else:
            return tree.Simple(tuple(assignments), tuple(words), tuple(redirections), line, tokens.dialect)


def _redirections(tokens: Tokens) -> list[Redirection]:
    """Parse one as it is written. bash's `&>file` and `>&file` are `>file 2>&1`."""
    written = int(tokens.plain) if tokens.accept(DESCRIPTOR) else None
    operator = tokens.peek()
    tokens.advance()
    descriptor = int(operator[0] != "<") if written is None else written
    if operator in ("<<", "<<-"):
        return [tokens.here_document(descriptor, strips_tabs=operator == "<<-")]
    if operator == "<<<":
        return [tree.HereDocument(descriptor, (*_word(tokens, "a word after `<<<`"), tree.Quoted("\n")), True)]
    expected = "a descriptor" if operator.endswith("&") else "a file"
    target = tokens.words.argument(_word(tokens, f"{expected} after `{operator}`"))
    if tokens.dialect is not POSIX:
        text = target[0].text if isinstance(target[0], tree.Literal) else ""
        if text.startswith(("/dev/tcp/", "/dev/udp/")):
            raise tokens.reader.unsupported(f"redirection to `{text[:8]}`", len(tokens.plain) or 1)
        if operator.endswith("&") and text.endswith("-") and text[:-1].isdecimal():
            raise tokens.reader.unsupported(f"`{operator}{text}`, which moves a descriptor,", len(text))
        is_file = not (text.isdecimal() or text == "-") and any(map(_is_text, tree.walk(target)))
        if operator[0] == "&" or (operator == ">&" and descriptor == 1 and is_file):
            return [tree.FileRedirection(1, operator.strip("&"), target), _ERRORS_TOO]
    return [tree.FileRedirection(descriptor, operator, target)]


def _is_text(node: object) -> bool:
    return isinstance(node, tree.Literal | tree.Quoted) and not (node.text.isdecimal() or node.text == "-")


def _word(tokens: Tokens, expected: str) -> Word:
    if tokens.peek(True) not in (WORD, DESCRIPTOR):
        raise tokens.unexpected(expected)
    tokens.advance()
    return tokens.word


def _function(tokens: Tokens, name: str, line: int) -> Command:
    if tokens.accept("(") and not tokens.accept(")"):
        raise tokens.unexpected("`)` to define a function")
    if not (is_name(name) if tokens.dialect is POSIX else name and name not in tokens.reserved):
        raise tokens.reader.error("a function's name must be letters, digits and underscores")
    _start_of_command(tokens)
    if tokens.dialect is tree.ESTHER and tokens.peek() != "(" and tokens.plain not in _COMPOUNDS:
        raise tokens.unexpected("`{` to start the function's body")
    tokens.reader.descend()
    body = _command(tokens)
    tokens.reader.depth -= 1
    return tree.FunctionDefinition(name, body, line, tokens.dialect)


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
    if tokens.dialect is not POSIX and tokens.accept("("):
        return _arithmetic_for(tokens, line)
    if tokens.peek() != WORD or not is_name(name := tokens.plain):
        raise tokens.unexpected("a variable's name after `for`")
    tokens.advance()
    words: list[Word] = [_ALL_ARGUMENTS]
    if not tokens.accept(";"):
        tokens.skip_newlines()
        if tokens.accept_reserved("in"):
            words = []
            while tokens.peek(True) == WORD:
                words.append(tokens.words.argument(_word(tokens, "")))
            tokens.accept(";")
    return tree.For(name, tuple(words), _for_body(tokens, line), line, tokens.dialect)


def _for_body(tokens: Tokens, line: int) -> Command:
    _start_of_command(tokens)
    if tokens.dialect is not POSIX and tokens.accept_reserved("{"):
        return _body(tokens, "{", line, "}")
    _close(tokens, "do", "for", line)
    return _body(tokens, "for", line, "done")


def _case(tokens: Tokens, line: int) -> Command:
    subject = _word(tokens, "a word after `case`")
    tokens.skip_newlines()
    _close(tokens, "in", "case", line)
    arms = []
    tokens.skip_newlines(is_argument=True)
    while not tokens.accept_reserved("esac"):
        tokens.accept("(")
        patterns = [_word(tokens, f"a pattern, or `esac` for the `case` on line {line}")]
        while tokens.accept("|"):
            patterns.append(_word(tokens, "a pattern"))
        if not tokens.accept(")"):
            raise tokens.unexpected("`)` after a pattern")
        arms.append(tree.Arm(tuple(patterns), _list(tokens), tokens.peek() == ";&", tokens.peek() == ";;&"))
        if not (tokens.accept(";;") or tokens.accept(";&") or tokens.accept(";;&")):
            _close(tokens, "esac", "case", line)
            break
        tokens.skip_newlines(is_argument=True)
    return tree.Case(subject, tuple(arms), line, tokens.dialect)


def _subshell(tokens: Tokens, line: int) -> Command:
    if tokens.dialect is not POSIX and (parts := tokens.words.arithmetic("`((`")) is not None:
        return tree.Evaluation(parts, line, tokens.dialect)
    return tree.Subshell(_body(tokens, "(", line, ")"))


# bash's commands


def _arithmetic_for(tokens: Tokens, line: int) -> Command:
    clauses: list[list[Part]] = [[]]
    for part in tokens.words.arithmetic("`((`") or ():
        first, *rest = map(tree.Literal, part.text.split(";")) if isinstance(part, tree.Literal) else (part,)
        clauses[-1].append(first)
        clauses += [[each] for each in rest]
    if len(clauses) != 3:
        raise tokens.reader.error("`for ((` needs three expressions, with `;` between them")
    start, condition, step = (
        joined([part for part in parts if not isinstance(part, tree.Literal) or part.text.strip()]) for parts in clauses
    )
    tokens.accept(";")
    return tree.ArithmeticFor(start, condition, step, _for_body(tokens, line), line, tokens.dialect)


def _named_function(tokens: Tokens, line: int) -> Command:
    _word(tokens, "a name after `function`")
    return _function(tokens, tokens.plain, line)


def _conditional(tokens: Tokens, line: int) -> Command:
    from esther.posix.syntax import conditional

    condition = conditional.parse(tokens)
    _close(tokens, "]]", "[[", line)
    return tree.Conditional(condition, line, tokens.dialect)


def _unsupported(tokens: Tokens, _line: int) -> Command:
    raise tokens.reader.unsupported(f"`{tokens.plain}`", len(tokens.plain))


_COMPOUNDS: Mapping[str, Callable[[Tokens, int], Command]] = {
    "(": _subshell,
    "{": lambda tokens, line: tree.Group(_body(tokens, "{", line, "}")),
    "if": _if,
    "while": lambda tokens, line: _loop(tokens, line, "while"),
    "until": lambda tokens, line: _loop(tokens, line, "until"),
    "for": _for,
    "case": _case,
    "[[": _conditional,
    "function": _named_function,
    "select": _unsupported,
    "coproc": _unsupported,
}
