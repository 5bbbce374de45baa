"""The pages of `help`, made from the headers of names. A doc is a summary, and then examples that start with `>`."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import suppress

from esther.compiler.diagnostics.render import visible
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.resolve.environment import Layer
from esther.compiler.resolve.scope import OTHER_LANGUAGES
from esther.compiler.syntax.tree import unqualified
from store.encoding.entries import ClassName, Entry, Instances, TypeName, ValueName, class_key, type_key
from store.errors import StoreError
from store.model import types
from store.model.notation import TypePrinter, show_scheme

TOUR = """\
Esther is a typed shell: no line runs until its types agree.

  git status                                  a command, with bash's syntax
  ls "." |> filter (\\f -> f.size > 1000)      |> passes a result on
  git log --oneline |> take 5                 a command gives its lines
  open "sales.csv" |> countBy .region         a data file has typed columns
  double n = n + n                            a definition is saved for good
  let limit = 10                              a name for this shell only
  text <- readFile "notes"                    names the result of an action
  it                                          the last result
  total <- sum [1..9999] &                    a job, for `wait total`
  on "localhost" hostName                     runs an action on a host

To find your way:

  Tab                                         completes, what fits coming first
  Up, Ctrl-R                                  bring back earlier lines
  help "foldl"                                a name's type, doc and example
  definition "foldl"                          its source
  map _ ["a"] == [1]                          _ asks what could stand there
  esther store find '[a] -> Int'              finds names by type"""

SYNTAX = {
    "|>": "Passes a value, an action's result or a command's lines to a function or a command.\n"
    "> [3,1,2] |> sort |> take 2\n[1,2] :: [Int]",
    ">>": 'Saves the result of a line under a name, or in a "file.dyn".\n> 6 * 7 >> answer\n42 :: Int',
    "<-": "Runs an action, and names its result for this shell or the rest of a `do`.\n> n <- pure 1\nn :: Int",
    "::": "Gives the type of a name or an expression. At the start of a line, it declares a type.\n"
    "> (1 :: Real)\n1.0 :: Real",
    "\\": "Starts a function that has no name.\n> map (\\x -> x + 1) [1,2]\n[2,3] :: [Int]",
    "\\\\": "Draws the elements of a list from other lists.\n> [x * x \\\\ x <- [1..4] | isEven x]\n[4,16] :: [Int]",
    "$(": 'Holds a command. A value in braces is one argument.\n> argv $(echo {1 + 1})\n["echo","2"] :: [String]',
    "_": "In a pattern it matches anything. In an expression it asks for the type needed there, and names that fit.\n"
    "> (\\_ -> 1) True\n1 :: Int",
    "...": "In a record it stands for the fields of another, and in a pattern for the other fields.\n"
    "> (\\{id, ...rest} -> {...rest, b = id}) {id = 1, a = 2}\n{a = 2, b = 1} :: {a :: Int, b :: Int}",
    "it": "The last result.\n> 20 + 1\n21 :: Int\n> it * 2\n42 :: Int",
    "if": "Chooses between two results. There is no `then` or `else`.\n> if (1 < 2) 10 20\n10 :: Int",
    "let": "Names a value in an expression or, without `in`, in this shell.\n> let n = 3 in n * n\n9 :: Int",
    "case": "Chooses by the first pattern that matches.\n> case Just 1 of { Just n -> n; Nothing -> 0 }\n1 :: Int",
    "do": "Runs actions in turn.\n> do { n <- pure 20; pure (n + 1) }\n21 :: Int",
    "where": "Adds local definitions to a definition.\n> area r = r * r * k where k = 3.14\narea :: Real -> Real",
    "dynamic": "Packs a value with its type.\n> case dynamic 1 of { (n :: Int) -> n; _ -> 0 }\n1 :: Int",
    "class": "Declares functions that each type may define in its own way.\n"
    "> class weight a :: a -> Int\nweight :: a -> Int | weight a",
    "instance": "Defines the functions of a class for a type.\n"
    "> instance zero Bool where zero = False\n> zero || True\nTrue :: Bool",
    "!": "Makes a command of a stage, even if its first word is also a name.\n> !echo hello\nhello",
    "&": "Starts a line as a job. A typed line gives a `Process`. See also `jobs`.\n"
    "> total <- sum [1..100] &\ntotal :: Process Int\n> wait total\n5050 :: Int",
    "jobs": "Lists the jobs, which `&` and Ctrl-Z make: -l with their processes, -p only those, -r the running, -s the "
    "stopped. `fg`, `bg`, `wait`, `kill` and `disown` take a job as %2 by its number, %vi by how it starts, or %?text "
    "by any part.",
    "fg": "Lets a job go on with the terminal: `fg %2`. The default is the last to stop or start. See `jobs`.",
    "bg": "Lets a stopped job go on without the terminal: `bg %2`. The default is the last to stop. See `jobs`.",
    "disown": "Forgets a job, or with -a all of them, so that it outlives the terminal. See `jobs`.",
    "export": "Sets a variable for this shell and the programs that it starts.\n> export TONE=dry\n> echo $TONE\ndry",
    "unset": "Removes a variable.\n> unset TONE\n> echo ${TONE:-plain}\nplain",
    "umask": "Shows or sets the permissions that new files do not get: `umask 022`.",
    "source": "Runs a file in this shell by bash's rules, and keeps its variables, functions, aliases and options: "
    "`source .venv/bin/activate`.",
    "True": "What a condition that holds gives.\n> 1 < 2\nTrue :: Bool",
    "False": "What a condition that fails gives.\n> 1 > 2\nFalse :: Bool",
    "UNIT": "The value that says nothing, and its type.\n> Just UNIT\nJust UNIT :: Maybe UNIT",
}
_SHELL_KEYWORDS = ("for", "while", "until", "function", "time", "[[", "((")
_WIDTH, _MOST_RELATED = 78, 12


class Manual:
    def __init__(self, layers: Sequence[Layer]) -> None:
        """The last layer is the library."""
        self._layers = layers

    def page(self, name: str) -> str | None:
        if not name.strip():
            return TOUR
        found = self._entries_named(name)
        if name in SYNTAX and (name != "it" or not found):
            return "\n".join([name, *_indented(SYNTAX[name])])
        if len(found) > 1 and len({entry.source for _, entry in found}) == 1:  # A class or a type of one member.
            found = found[:1]
        return "\n\n".join([self._section(key, entry) for key, entry in found]) or _shell_page(name)

    def source(self, name: str) -> str | None:
        found = self._entries_named(name)
        sources = [entry.source or f"// {heading(key, entry)} was not defined by source text" for key, entry in found]
        return "\n".join(dict.fromkeys(sources)) or None

    def miss(self, name: str, *, is_program: bool) -> str:
        """Say that there is no such name, and what may have been meant."""
        if name in SYNTAX or _shell_page(name):
            return f"`{name}` is part of the language, and has no definition"
        names = [key.rpartition(" ")[2] for key in self._keys() if not key.startswith("instance ")]
        near = None if is_program else did_you_mean(name, [*names, *SYNTAX])
        meant = OTHER_LANGUAGES.get(name) or (near and near.facts["name"])
        lines = [f"`{name}` is not defined", *([f"did you mean `{meant}`?"] if meant else [])]
        lines += [f"it is a program: try `man {name}`"] if is_program else []
        word = re.compile(rf"\b{re.escape(name)}", re.IGNORECASE)
        related = [key for key, entry in self._library() if " " not in key and word.search(_summary(entry))]
        if related and len(name) > 2:
            lines.append("the word is in the docs of " + ", ".join(related[:_MOST_RELATED]))
        return "\n".join(lines)

    def _keys(self) -> list[str]:
        return list(dict.fromkeys([key for layer in self._layers for key in layer]))

    def _entry(self, key: str) -> Entry | None:
        return next(filter(None, (layer.get(key) for layer in self._layers)), None)

    def _entries_named(self, name: str) -> list[tuple[str, Entry]]:
        name = name.strip()
        name = name[1:-1] if name.startswith("(") and name.endswith(")") else name
        keys = [name, type_key(name), class_key(name)] if name and name.isprintable() else []
        return [(key, entry) for key in keys if (entry := self._entry(key))]

    def _library(self) -> Iterator[tuple[str, Entry]]:
        for library in self._layers[-1:]:
            for key in library:
                with suppress(StoreError):
                    if entry := library.get(key):
                        yield key, entry

    def _section(self, key: str, entry: Entry) -> str:
        name, meaning = unqualified(key.rpartition(" ")[2]), entry.meaning
        if isinstance(meaning, ValueName) and meaning.constructor and not entry.doc:
            entry = Entry(meaning, self._doc_of_type(meaning), entry.source, entry.fixity)
        lines = [heading(key, entry), *_indented(entry.doc)]
        if not re.search("^> ", entry.doc, re.MULTILINE) and self._is_standard(key, entry):
            lines += _indented(self._related_example(name, entry))
        if isinstance(meaning, ClassName) or entry.source.startswith("class "):
            prefix = f"instance {name} "
            if heads := [each.removeprefix(prefix) for each in self._keys() if each.startswith(prefix)]:
                lines += _indented("Instances: " + ", ".join(heads))
        return "\n".join(lines)

    def _doc_of_type(self, constructor: ValueName) -> str:
        made = types.spine(types.signature(constructor.scheme.body)[1])[0]
        entry = self._entry(type_key(made.name)) if isinstance(made, types.Con) else None
        return entry.doc if entry else ""

    def _is_standard(self, key: str, entry: Entry) -> bool:
        standard = self._layers[-1].get(key)
        return standard is not None and standard.meaning == entry.meaning

    def _related_example(self, name: str, entry: Entry) -> str:
        """A type, class or constructor has the shortest example that shows it, or else that of a function on it."""
        word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
        parts = [each.klass.name for each in entry.meaning.constraints] if isinstance(entry.meaning, ClassName) else []
        named = {name, *parts, *re.findall(r"[A-Z]\w*", entry.source)}
        ranked = []
        for _, other in self._library():
            if isinstance(other.meaning, ValueName) and (example := other.doc.partition("\n")[2]):
                signature = f"{show_scheme(other.meaning.scheme)} {other.source.partition(chr(10))[0]}"
                clues = (
                    word.search(example),
                    word.search(signature),
                    named.intersection(re.findall(r"\w+|[-+*/<](?= )", signature)),
                )
                ranked += [([not clue for clue in clues], len(example), example)] if any(clues) else []
        return min(ranked)[2] if ranked else ""


def _shell_page(name: str) -> str | None:
    """The built-ins and keywords of commands are bash's, so bash's own help describes them."""
    from esther.posix import builtins
    from esther.posix.syntax.tree import ESTHER

    if not (name in _SHELL_KEYWORDS or builtins.exists(name, ESTHER)):
        return None
    doc = f"Is built into commands. `bash -c 'help \"{name}\"'` describes it. An option that Esther lacks is refused."
    return "\n".join([name, *_indented(doc)])


def printable(page: str) -> str:
    return "\n".join([visible(line.expandtabs(4)) for line in page.removesuffix("\n").split("\n")])


def _summary(entry: Entry) -> str:
    return entry.doc.partition("\n")[0]


def heading(key: str, entry: Entry) -> str:
    match entry.meaning:
        case ValueName(scheme):
            name = key if entry.fixity is None else f"({key}) {entry.fixity}"
            return f"{name} :: {show_scheme(scheme)}"
        case TypeName():
            return entry.source.partition(" = _")[0] or key  # A constructor with `_` is private to the library.
        case Instances(members):
            return "\n".join([f"instance {TypePrinter().constraint(member.head)}" for member in members])
    return re.sub(r"\n\s*(//.*)?(?=\n)", "", entry.source) or key


def _indented(doc: str) -> list[str]:
    """Prose is wrapped. From the first example on, lines stay as they are."""
    prose, mark, examples = ("\n" + doc).partition("\n> ")
    wrapped = [line for paragraph in prose.split("\n") for line in textwrap.wrap(paragraph, _WIDTH)]
    return ["  " + line for line in (*wrapped, *(f"> {examples}".split("\n") if mark else ()))]
