"""The keys that a home trusts, with their names and rights: the file `famke/trusted`.

A key with all rights is a line `KEY [--name NAME]`, and other words after the key are a comment. A key with limits is
`limited KEY [--name NAME] --allow RIGHT... --only NAME...`. A version that knows no limits reads only the first word,
and so does not let that key in. A line that cannot be understood shuts out every key that it holds.
"""

import re
import shlex

import msgspec

from famke.config import files, rights
from famke.config.keys import KEY_PATTERN, checked
from famke.errors import FamkeError
from famke.wire.protocol import Caller, Rights

FILE = "trusted"
_LIMITED = "limited"
_SHORT_KEY = 8
"""How many of its digits a key without a name is called by."""
_LIMIT = re.compile(r"(?:^|\s)(?:--(?:allow|only)\b|(?:allow|only|read|write|run|net)=)")


class Trusted(msgspec.Struct):
    callers: dict[str, Caller] = {}
    """By key."""
    problems: list[str] = []


def load(home: str) -> Trusted:
    found, denied = Trusted(), set[str]()
    for number, line in enumerate(files.all_lines(home, FILE), 1):
        try:
            if (caller := _read(line)) and found.callers.setdefault(caller.key, caller) != caller:
                raise FamkeError("An earlier line gives the same key another name or other rights")
        except FamkeError as error:
            denied.update(_keys_in(line))
            found.problems.append(f"Line {number} of {files.path_of(home, FILE)} lets no key in: {error}")
    found.callers = {key: caller for key, caller in found.callers.items() if key not in denied}
    return found


def trust(home: str, key: str, name: str | None = None, limits: Rights | None = None) -> tuple[Caller | None, Caller]:
    """Give a key, or the key of that name, just these rights. Return what it was, if anything, and what it is."""
    with files.locked(home):
        callers = load(home).callers
        if named := _keys_named(callers, key):
            if limits is None:  # Whoever types only a name may mean to look at its rights.
                raise FamkeError(f"With a name, give --allow or --only; for all rights, give the key {named[0]}")
            key = _the_key(named, key)
        key = checked(key)
        before = callers.pop(key, None)
        if name is None:
            name = before.name if before else key[:_SHORT_KEY]
        elif other := next((each for each in callers.values() if each.name.casefold() == name.casefold()), None):
            raise FamkeError(
                f"The name {other.name} belongs to the key {other.key}; "
                f"choose another, or run `famke distrust {other.name}` first"
            )
        caller = Caller(rights.checked_name(name), key, limits)
        _write(home, [*_lines_without(home, key), _line_of(caller)])
    return before, caller


def distrust(home: str, key_or_name: str) -> None:
    with files.locked(home):
        key = key_or_name.lower()
        if not re.fullmatch(KEY_PATTERN, key):
            key = _the_key(_keys_named(load(home).callers, key_or_name), key_or_name)
        kept = _lines_without(home, key)
        if kept == files.all_lines(home, FILE):
            raise FamkeError(f"The key {key_or_name} is not among the trusted ones")
        _write(home, kept)


def _keys_named(callers: dict[str, Caller], name: str) -> list[str]:
    return [each.key for each in callers.values() if each.name.casefold() == name.casefold()]


def _the_key(named: list[str], name: str) -> str:
    if not named:
        raise FamkeError(f"No trusted key has the name {name[:80]!r}; `famke trust` lists them")
    if len(named) > 1:
        raise FamkeError(f"Several keys have the name {name}; give the key itself")
    return named[0]


def _read(line: str) -> Caller | None:
    words = line.split()
    if not words or words[0].startswith("#"):
        return None
    if words[0] == _LIMITED:
        return _read_limited(line)
    key = checked(words[0])
    if _LIMIT.search(line.partition("#")[0]):
        raise FamkeError(f"A line that gives rights must begin with the word `{_LIMITED}`")
    is_named = len(words) > 2 and words[1] == "--name"
    return Caller(rights.checked_name(words[2]) if is_named else key[:_SHORT_KEY], key, None)


def _read_limited(line: str) -> Caller:
    try:
        _, key, *words = shlex.split(line, comments=True)
        pairs = list(zip(words[::2], words[1::2], strict=True))
    except ValueError:
        raise FamkeError("A key, a value or a closing quote is missing") from None
    given: dict[str, list[str]] = {"--name": [key[:_SHORT_KEY].lower()], "--allow": [], "--only": []}
    for option, value in pairs:
        if option not in given:
            raise FamkeError(f"There is no option {option[:80]!r}")
        given[option].append(value)
    limits = rights.read(given["--allow"], given["--only"])
    if limits is None:
        raise FamkeError("It has neither --allow nor --only")
    return Caller(rights.checked_name(given["--name"][-1]), checked(key), limits)


def _line_of(caller: Caller) -> str:
    words = [caller.key] if caller.name == caller.key[:_SHORT_KEY] else [caller.key, "--name", caller.name]
    if caller.rights is None:
        return " ".join(words)
    return shlex.join([_LIMITED, *words, *(word for pair in rights.options_of(caller.rights) for word in pair)])


def _keys_in(line: str) -> list[str]:
    return re.findall(KEY_PATTERN, line.lower())


def _lines_without(home: str, key: str) -> list[str]:
    def is_about_key(line: str) -> bool:
        try:
            return (caller := _read(line)) is not None and caller.key == key
        except FamkeError:
            return key in _keys_in(line)

    return [line for line in files.all_lines(home, FILE) if not is_about_key(line)]


def _write(home: str, lines: list[str]) -> None:
    files.write(home, FILE, "".join(f"{line}\n" for line in lines))
