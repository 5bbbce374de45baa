"""The definition `lambdaSh`: its paper's examples, its soundness, and its agreement with the shell.

For the agreement, a generated term is translated to Esther, where a quote is an action and subsumption is `toString`.
Such terms name only files that are there, and pass no quote to a parameter that is a string, because the shell resolves
paths and reports a missing file. `LAMBDA_SH_SCALE=10` runs ten times as many terms.
"""

import json
import os
import re
import shutil
from itertools import pairwise
from pathlib import Path

import pytest
from support.lambda_sh import FOLDERS, Generator, concat, is_subtype, literal, read_type, string, written

from esther.stdlib import sources

DEFINITION = (Path(sources.__file__).parent / "LTr" / "lambdaSh.lan").read_text()
SCALE = int(os.environ.get("LAMBDA_SH_SCALE", "1"))
STRING = r'"(?:[^"\\]|\\.)*"'
VALUE = re.compile(r"\((num|str|path|abs|quote) |\((true|false|unit)\.\)")

GCC = '(quote (str "gcc -ansi -Wall"))'
COMPILE = f'(concat {GCC} (concat (cwd.) (str "first_file.c")))'
SOURCES = '(app (abs (filepath.) (x)(concat (quote (cwd.)) x)) (path "/src"))'


@pytest.fixture
def ask(shell):
    shell("import LTr")
    shell("calculus <- evaluate lambdaSh")
    return lambda line: json.loads(shell(f"println (toJson ({line}))"))


def listed(terms):
    return "[" + ", ".join(map(literal, terms)) + "]"


def outcome(ask, term, folder):
    """Return the value, working directory, files and commands that a term ends with."""
    final = ask(f"fromJust (evalIn calculus {literal(f'<{term}, <{literal(folder)}, nil, nil>>')})")
    value, here, rest = re.fullmatch(rf"<(.*?), <({STRING}), ((?:nil|\(<).*)>>", final).groups()
    files = {json.loads(name): kind for name, kind in re.findall(rf"<({STRING}), \((\w+)\.\)>", rest)}
    commands = [list(map(json.loads, words)) for words in re.findall(rf"<({STRING}), ({STRING})>", rest)]
    return value, json.loads(here), files, commands[::-1]


EXAMPLES = [
    ('(concat (concat (str "You are ") (num "24")) (str " years old!"))', "(string.)", '(str "You are 24 years old!")'),
    ('(concat (str "You are ") (concat (num "24") (str " years old!")))', "(string.)", '(str "You are 24 years old!")'),
    ('(concat (num "24") (str " years old!"))', "(string.)", '(str "24 years old!")'),
    (GCC, "(string.)", GCC),
    (f"(unquote {COMPILE})", "(string.)", '(str "gcc -ansi -Wall/home/first_file.c")'),
    (f"(unquote {SOURCES})", "(filepath.)", '(path "/home//src")'),
    (f"(quote (cd {SOURCES}))", "(quoted (one.))", f"(quote (cd {SOURCES}))"),
    (
        f'(concat {SOURCES} (str "/main.c"))',
        "(quoted (filepath.))",
        '(quote (concat (concat (cwd.) (path "/src")) (str "/main.c")))',
    ),
    ("(unquote (quote (true.)))", "(bool.)", "(true.)"),
    ("(unquote (quote (quote (true.))))", "(bool.)", "(true.)"),
    ("(concat (quote (cwd.)) (quote (unit.)))", "(quoted (filepath.))", "(quote (concat (cwd.) (unit.)))"),
    ("(app (abs (joined (string.) (string.)) (x)x) (true.))", "(string.)", "(true.)"),
    ("(app (abs (quoted (quoted (bool.))) (x)x) (quote (true.)))", "(quoted (bool.))", "(quote (true.))"),
    ('(subst (num "1") (x)(subst (true.) (y)(concat x y)))', "(string.)", '(str "1True")'),
]


def test_the_papers_examples(ask):
    for term, type_, value in EXAMPLES:
        assert ask(f"typeIn calculus {literal(term)}") == type_, term
        assert outcome(ask, term, "/home/") == (value, "/home/", {}, [])


def test_a_quote_acts_when_it_is_resumed_and_where(ask):
    here = f'(app (abs (quoted (filepath.)) (p)(concat (cd (path "/usr")) (touch p))) {SOURCES})'
    assert outcome(ask, here, "/home") == ('(str "UNITUNIT")', "/usr", {"/usr/src": "file"}, [])
    assert outcome(ask, f"(unquote (quote (cd {SOURCES})))", "/home") == ("(unit.)", "/home/src", {}, [])
    assert outcome(ask, f"(app {GCC} (cwd.))", "/home") == ("(unit.)", "/home", {}, [["gcc -ansi -Wall", "/home"]])
    assert ask('evalIn calculus "(cwd.)"') == '(path "/")'


def test_text_is_taken_for_nothing_else(ask):
    refused = [
        '(app (abs (number.) (n)n) (str "123"))',
        '(touch (concat (str "a") (num "1")))',
        '(cd (str "/"))',
        "(app (abs (bool.) (x)(concat (str x) (unit.))) (true.))",
        '(concat (str "a") (abs (bool.) (b)b))',
        "(app (abs (arrow (string.) (one.)) (f)f) (abs (number.) (n)(unit.)))",
    ]
    assert ask(f"map (typeIn calculus) {listed(refused)}") == [None] * len(refused)


def generated(count, depth, mistakes=0.0, types=None):
    """Return terms, with the types that they were meant to have."""
    made = {}
    for seed in range(count * SCALE):
        generator = Generator(seed, mistakes=mistakes)
        type_ = generator.choose(types or [generator.type(), generator.textual()])
        made[generator.term(type_, depth).lan] = type_
    return made


def well_typed():
    return generated(40, 1, types=["one"]) | generated(30, 2) | generated(3, 3)


def casts():
    """Return a term of each of some types, passed as each of them."""
    narrow, wide = ("arrow", "string", "one"), ("arrow", "number", "one")
    types = ["number", "string", "filepath", ("quoted", "filepath"), narrow, wide, ("quoted", wide)]
    term = Generator(0).term
    return [f"(app (abs {written(wanted)} (x)x) {term(given, 0).lan})" for wanted in types for given in types]


def faults(ask):
    """Yield each failure of progress or preservation. Terms with mistakes show if the typing rules allow too much."""
    for batch in casts(), generated(40, 1, mistakes=0.2), well_typed():
        for steps in ask(
            f"let types = typeIn calculus; typed e = {{term = e, type = types e}} in "
            f"map (map typed) (map (stepsIn calculus) (filter (isJust o types) {listed(batch)}))"
        ):
            for before, after in pairwise(steps):
                if after["type"] is None or not is_subtype(read_type(after["type"]), read_type(before["type"])):
                    yield "preservation", before, after
                    break
            if not VALUE.match(steps[-1]["term"]):
                yield "progress", steps[-1]


def test_generated_terms_have_their_types(ask):
    terms = well_typed()
    assert ask(f"map (typeIn calculus) {listed(terms)}") == [written(each, normal=True) for each in terms.values()]


def test_generated_terms_use_every_rule(ask):
    terms = listed(well_typed())
    formulae = (
        rf'[$"nil |- {{e}} : _" \\ e <- {terms}] ++ '
        rf'[$"<{{e}}, <\"/\", nil, nil>> --> _" \\ e <- removeDup (concatMap (stepsIn calculus) {terms})]'
    )
    names = "names (Derivation rule _ premises) = [rule : concatMap names premises]"
    used = ask(f"let {names} in concatMap names (concatMap (take 1) (map (deriveIn calculus) ({formulae})))")
    assert sorted(set(re.findall(r"^\[(.+)\]$", DEFINITION, re.MULTILINE)) - set(used)) == []


def test_progress_and_preservation(ask):
    assert list(faults(ask)) == []


DAMAGE = {
    "a missing context": ("progress", " | (concat v E)", ""),
    "a path that becomes a string": ("preservation", "(path string_append", "(str string_append"),
    "a quote that is not resumed": ("progress", "<(app l (quote e)), D>", "<(app l (quote l)), D>"),
    "no substitution": ("preservation", "e2{e1/x}", "e2"),
    "any argument": ("preservation", ",\nT3 <: T1\n", "\n"),
    "a covariant parameter": ("preservation", "T3 <: T1,\nT2 <: T4", "T1 <: T3,\nT2 <: T4"),
    "any quote as a string, as in the paper": (
        "preservation",
        "[S-QUOTED-STRING]\nT <: (string.)",
        "[S-QUOTED-STRING]",
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_rule_is_found(ask, shell, damage):
    broken, old, new = DAMAGE[damage]
    assert DEFINITION.count(old) == 1
    Path("damaged.lan").write_text(DEFINITION.replace(old, new))
    shell('calculus <- readLanguage "damaged.lan"')
    assert broken in (fault[0] for fault in faults(ask))


def test_the_shell_agrees_on_the_papers_examples(ask, shell):
    shell("gcc = $(gcc -ansi -Wall)")
    shell("rel x = cwd |> \\here -> path (here <+ x)")
    shell('mkdir "src"')
    start = os.getcwd()
    for term, action in [
        (EXAMPLES[0][0], 'pure $"You are {24} years old!"'),
        (EXAMPLES[1][0], 'pure ("You are " <+ 24 <+ " years old!")'),
        (EXAMPLES[2][0], 'pure (24 <+ " years old!")'),
        (GCC, "pure gcc"),
        (COMPILE, 'cwd |> \\here -> gcc <+ here <+ "first_file.c"'),
        (SOURCES, 'rel "/src"'),
        (f'(concat {SOURCES} (str "/main.c"))', 'rel "/src" |> \\folder -> folder </> "main.c"'),
        (f"(quote (cd {SOURCES}))", 'rel "/src" >>= cd'),
    ]:
        value, here, _, _ = outcome(ask, f'(concat (str "") {term})', start)
        shell(f"result <- {action}")
        assert (value, here) == (f"(str {literal(ask('toString result'))})", os.getcwd())


def test_the_shell_gives_the_same_results(ask, shell):
    root = Path.cwd() / "root"
    log = Path.cwd() / "log"
    for seed in range(25 * SCALE):
        for folder in FOLDERS:
            os.mkdir(f"{root}{folder}")
        (root / "record").write_text(f"#!/bin/sh\nprintf '%s\\n' \"$0\" \"$@\" >> '{log}'\n")
        (root / "record").chmod(0o755)
        log.write_text("")
        before = set(root.rglob("*"))

        generator = Generator(seed, str(root))
        type_ = generator.choose([generator.textual(), "string", "one"])
        term = concat(string(""), "string", generator.term(type_, 3), type_)
        value, here, files, commands = outcome(ask, term.lan, str(root))

        shell(f"cd {literal(str(root))}")
        shell(f"text <- {term.esther}")
        assert value == f"(str {literal(ask('text'))})", term
        assert here == os.getcwd(), term
        made = {str(each): "folder" if each.is_dir() else "file" for each in set(root.rglob("*")) - before}
        assert {name: kind for name, kind in files.items() if kind != "gone"} == made, term
        assert [word for words in commands for word in words] == log.read_text().splitlines(), term
        shell(f"cd {literal(str(root.parent))}")
        shutil.rmtree(root)
