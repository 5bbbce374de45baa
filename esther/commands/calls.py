"""A simple command with its words expanded, and what its name stands for.

Nothing has been started or opened yet, so a guard can still refuse it, and with it the rest of its pipeline.
"""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from esther.commands.outcomes import LONGEST_SHOWN, Refusal, refusing
from esther.commands.tree import Script, Stored, has_substitutions
from esther.commands.view import descriptor_named
from esther.posix import builtins, expansion, options, simple, stack
from esther.posix.errors import NOT_EXECUTABLE, NOT_FOUND
from esther.posix.state import BELOW_ONLY, DEFAULT_IFS
from esther.posix.syntax import quoting, tree
from esther.runtime.command_values import sh_quote
from esther.system import files
from esther.system.interface import STDIN
from store.model.notation import quote
from store.model.values import failure

if TYPE_CHECKING:
    from esther.commands.sh.sh_call import ShCall
    from esther.commands.shell import TypedShell

SOURCING = ("source", ".")
BUILT_INS_OF_FORMAT_1 = frozenset({
    "cd", "pwd", "export", "unset", "umask", "exit", ":", "jobs", "fg", "bg", "wait", "disown", *SOURCING,
})  # fmt: skip
_KEEPING_WORDS = ("set", "local", "declare", "typeset", "readonly")
_FILTERS = ("cat", "sort", "uniq", "wc", "base64", "gzip", "gunzip", "zcat", "xz", "zstd", "bzip2")


class Call:
    """A command that a shell is about to run. Only one that `is_prepared` has had its words expanded."""

    def __init__(self, shell: TypedShell, command: tree.Command) -> None:
        self.shell, self.command, self.is_prepared = shell, command, False
        self.arguments: list[str] = []
        """As a failure shows them."""
        self.fields: list[str] = []
        """What runs. It differs for an alias or a script."""
        self.matched: Sequence[str] = ()
        """The arguments that wildcards gave."""
        self.redirections: list[tree.Redirection] = []
        self.program: str | None = None
        self.environment: Mapping[str, str] = {}
        self.sh_call: ShCall | None = None
        """Runs instead of the program."""
        self.refusal: Refusal | None = None

    def files(self, *operators: str) -> list[tuple[int, str]]:
        """Return the paths that these operators open, each with the position of its redirection."""
        targets = [
            (position, text_of(each.target))
            for position, each in enumerate(self.redirections)
            if isinstance(each, tree.FileRedirection) and each.operator in operators
        ]
        return [(position, path) for position, path in targets if descriptor_named(path) is None]

    def fifos(self, *operators: str) -> set[str]:
        """Return the absolute paths among those that are FIFOs, which block whoever opens one end alone."""
        system, paths = self.shell.system, [path for _, path in self.files(*operators)]
        visible = [path for path in paths if files.is_allowed(system, "look", path)]
        return {system.files.real_path(path) for path in visible if stat.S_ISFIFO(files.mode_of(system, path))}

    def redirects(self, descriptor: int) -> bool:
        return any(each.descriptor == descriptor for each in self.redirections)

    def expand_redirections(self, redirections: Sequence[tree.Redirection]) -> None:
        """All their words are expanded, and all their inputs found, before any file is emptied."""
        self.redirections = [_expanded(self.shell, each) for each in redirections]
        for _, path in self.files("<") if self.shell.dialect is tree.ESTHER else ():
            try:
                with refusing("read", path):
                    self.shell.system.files.stat(path)
            except Refusal as refusal:
                self.refusal, self.redirections = refusal, [each for each in self.redirections if each.descriptor > 1]
                return


def text_of(word: tree.Word) -> str:
    assert isinstance(word[0], tree.Quoted)
    return word[0].text


def _expanded(shell: TypedShell, redirection: tree.Redirection) -> tree.Redirection:
    if isinstance(redirection, tree.HereDocument):
        text = expansion.text(shell, redirection.body, is_quoted=True)
        return tree.HereDocument(redirection.descriptor, (tree.Quoted(text),))
    check_text(target := expansion.target(shell, redirection.target, redirection.operator))
    return tree.FileRedirection(redirection.descriptor, redirection.operator, (tree.Quoted(target),))


def prepared(shell: TypedShell, command: tree.Simple) -> Call:
    call = Call(shell, command)
    call.is_prepared = True
    call.fields = call.arguments = (_expand_stored if type(command) is Stored else simple.expand)(shell, command)
    call.matched = tuple(shell.matched)
    check_arguments(shell, call.arguments)
    if not call.arguments and any(isinstance(part, tree.Values) for word in command.words for part in word):
        raise Refusal("The command has no words left to run")
    if command.redirections:
        call.expand_redirections(command.redirections)
    if isinstance(command, Script):
        _as_script(call, command)
    elif call.fields:
        fields, path = (
            simple.without_command(shell, call.fields) if type(command) is not Stored else (call.fields, None)
        )
        if not _is_for_shell(shell, command, fields, may_be_function=fields is call.fields):
            may_be_alias, call.fields, call.arguments = fields is call.fields, fields, fields
            locate(call, command.assignments, path, may_be_alias=may_be_alias)
    return call


def _expand_stored(shell: TypedShell, command: tree.Simple) -> list[str]:
    """Format 1 knew neither options, IFS nor CDPATH, and its `exit` had the status 0."""
    saved, given = shell.save("IFS"), shell.options
    shell.options = given - options.OF_MEANING | {BELOW_ONLY}
    shell.restore("IFS", (DEFAULT_IFS, *saved[1:]) if has_substitutions(command) else saved)
    try:
        fields = simple.expand(shell, command)
    finally:
        shell.restore("IFS", saved)
        shell.options = given
    if fields[:1] == ["cd"] and fields[-1][:1] not in "/-" and fields[1:] and shell.variables.get("CDPATH"):
        return [*fields[:-1], f"./{fields[-1]}"]
    return ["exit", "0"] if fields == ["exit"] else fields


def check_text(text: str) -> None:
    if "\0" in text:
        raise failure("command", f"The argument {quote(text[:LONGEST_SHOWN])} holds a null character")


def check_arguments(shell: TypedShell, arguments: list[str]) -> None:
    for argument in arguments:
        check_text(argument)
    if arguments and (shell.with_gaps or shell.kept_gaps):
        _check_gaps(shell, arguments)


def _check_gaps(shell: TypedShell, arguments: list[str]) -> None:
    gaps, name = shell.with_gaps, arguments[0]
    if not (name in shell.functions or name in shell.aliases or name in _KEEPING_WORDS):
        shell.with_gaps = {}
    if shell.dialect is tree.ESTHER and (remover := remover_in(arguments)):
        for path in filter(None, [gaps.get(each) or shell.kept_gaps.get(each) for each in arguments]):
            hint = "a variable or a splice in it gave no text"
            raise Refusal(f"Will not run `{remover}` on {quote(path)}: a name is empty\n{hint}")


def remover_in(arguments: Sequence[str]) -> str | None:
    """Return the program, if it is one that takes files away. `sudo` and its options are looked past."""
    is_wrapped = arguments[:1] in (["sudo"], ["command"], ["exec"])
    names = [os.path.basename(word) for word in (arguments if is_wrapped else arguments[:1])]
    return next((name for name in names if name in ("rm", "mv")), None)


def reads_input(arguments: Sequence[str]) -> bool:
    """Whether a program is sure to read its standard input. That is known only of common filters."""
    name, words = os.path.basename(arguments[0]), arguments[1:]
    if "--help" in words or "--version" in words:
        return False
    return name in ("tee", "tr") or (name in _FILTERS and all(word[:1] == "-" and "=" not in word for word in words))


def reads_own_input(call: Call) -> bool:
    is_inherited = call.shell.view.files.inherited().get(STDIN) == STDIN and not call.redirects(STDIN)
    return call.program is not None and is_inherited and reads_input(call.arguments)


def _is_for_shell(shell: TypedShell, command: tree.Simple, fields: list[str], *, may_be_function: bool) -> bool:
    name = fields[0]
    if may_be_function and name in shell.functions:
        return True
    if type(command) is not Stored:
        return builtins.exists(name, command.dialect) or name in builtins.MISSING
    if name == "kill":
        return any(each.startswith("%") for each in fields) or not any(shell.executables(name))
    return name in BUILT_INS_OF_FORMAT_1


def locate(
    call: Call, assignments: tuple[tree.Assignment, ...], path: str | None, *, may_be_alias: bool = False
) -> None:
    """Find the program that the call names, and its environment."""
    shell, (name, *rest) = call.shell, call.fields
    with _environment(call, assignments):
        call.program = next(shell.executables(name, path), None)
    if call.program is not None:
        return
    if may_be_alias and name in shell.aliases and shell.dialect is tree.ESTHER:
        text = " ".join([name, *map(quoting.single, rest)])  # Without quotes, a word could be an alias in turn.
        call.fields = ["eval", text if type(call.command) is Stored else stack.OwnText(text)]
    else:
        files.require_program(shell.system, name)
        shown = " ".join(map(sh_quote, call.fields))
        if shell.context.system.processes.skip_missing(shown, is_read_only=shell.is_read_only):
            call.fields = [":"]
        else:
            call.refusal = _not_found(shell, name)


@contextmanager
def _environment(call: Call, assignments: tuple[tree.Assignment, ...]) -> Iterator[None]:
    """Note what a program would be given. Meanwhile the assignments before it hold."""
    shell, height = call.shell, len(call.shell.stack)
    try:
        simple.assign(shell, assignments, call.fields, {}, is_persistent=False)
        call.environment = shell.environment_with_secrets()
        yield
    finally:
        stack.unwind(shell, height)


def _not_found(shell: TypedShell, name: str) -> Refusal:
    access = shell.system.files.access
    if "/" in name and access(name, os.F_OK):
        hint = "it is a folder, which `cd` goes to" if access(name + "/.", os.F_OK) else "`chmod +x` makes a script one"
        return Refusal(f"Cannot run {quote(name)}: it is not an executable file\n{hint}", NOT_EXECUTABLE)
    is_typed = shell.dialect is tree.ESTHER
    return Refusal(f"The program {quote(name)} is not found" if is_typed else f"{name}: not found", NOT_FOUND)


def _as_script(call: Call, script: Script) -> None:
    from esther.commands.sh.sh_call import ShCall, sourcing

    words = call.fields
    if script.scope == "shared":
        call.arguments, call.fields = ["sh", *words[1:]], words[:2]
        return
    with _environment(call, script.assignments):
        call.program = "sh"
    if script.scope == "apart":
        call.arguments, call.sh_call = ["sh", words[2], *words[4:]], ShCall(call.shell, words[2], words[4:])
    else:
        call.arguments, call.sh_call = ["sourceSh", *words[1:]], sourcing(call.shell, words[1:])
