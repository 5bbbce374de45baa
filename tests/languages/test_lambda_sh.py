"""The definition `lambdaSh`: its paper's examples, its soundness, and its agreement with the shell."""

import json
import os
import re
import shutil
from itertools import pairwise
from pathlib import Path

import pytest
from support.lambda_sh import FOLDERS, Generator, concat, is_subtype, literal, read_type, string, written

from esther.lib import sources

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
    here = f"(app (abs (quoted (filepath.)) (p)(concat (cd (path \"/usr\")) (touch p))) {SOURCES})"
    assert outcome(ask, here, "/home") == ('(str "UNITUNIT")', "/usr", {"/usr/src": "file"}, [])
    assert outcome(ask, f"(unquote (quote (cd {SOURCES})))", "/home") == ("(unit.)", "/home/src", {}, [])
    assert outcome(ask, f"(app {GCC} (cwd.))", "/home") == ("(unit.)", "/home", {}, [["gcc -ansi -Wall", "/home"]])
    assert ask('evalIn calculus "(cwd.)"') == '(path "/")'


def test_text_is_taken_for_nothing_else(ask):
    refused = [
        '(app (abs (number.) (n)n) (str "123"))',
        '(touch (concat (str "a") (num "1")))',
        '(cd (str "/"))',
        '(concat (str "a") (abs (bool.) (b)b))',
        "(app (abs (arrow (string.) (one.)) (f)f) (abs (number.) (n)(unit.)))",
    ]
    assert ask(f"map (typeIn calculus) {listed(refused)}") == [None] * len(refused)


def generated(count, mistakes=0.0):
    for seed in range(count):
        generator = Generator(seed, mistakes=mistakes)
        type_ = generator.choose([generator.type(), generator.textual(), "one"])
        yield generator.term(type_, 2 + seed % 2).lan, type_


def faults(ask, terms):
    """Yield each failure of progress or preservation, on those terms that have a type."""
    for term in terms:
        if ask(f"typeIn calculus {literal(term)}") is None:
            continue
        steps = ask(f"[{{term = e, type = typeIn calculus e}} \\\\ e <- stepsIn calculus {literal(term)}]")
        for before, after in pairwise(steps):
            if after["type"] is None or not is_subtype(read_type(after["type"]), read_type(before["type"])):
                yield "preservation", before, after
                break
        if not VALUE.match(steps[-1]["term"]):
            yield "progress", steps[-1]


def test_generated_terms_have_their_types(ask):
    terms, types = zip(*generated(40 * SCALE), strict=True)
    assert ask(f"map (typeIn calculus) {listed(terms)}") == [written(type_, normal=True) for type_ in types]


def test_progress_and_preservation(ask):
    terms = [term for mistakes in (0, 0.1) for term, _ in generated(40 * SCALE, mistakes)]
    assert list(faults(ask, terms)) == []


def test_the_shell_gives_the_same_results(ask, shell):
    root = Path.cwd() / "root"
    log = Path.cwd() / "log"
    for seed in range(40 * SCALE):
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
