"""Random scripts, whole and damaged: the parser agrees with `dash -n`, and what it prints parses back."""

import random
import re
import shutil
import subprocess
from fnmatch import fnmatchcase

import pytest
from support.fuzzing import capped, fuzz, mutated
from support.sh_cases import cases
from support.sh_parsing import is_unfinished

from esther.posix import arithmetic, patterns, syntax_hints
from esther.posix.errors import ShellError
from esther.posix.machine import Machine
from esther.posix.syntax.parser import Parser, parse, parse_template
from esther.posix.syntax.printer import show, show_line
from esther.posix.syntax.reader import ParseError
from esther.posix.syntax.tree import BASH, POSIX
from esther.system import globbing
from esther.system.real.system import RealSystem

# A capital in angle brackets is replaced by a choice from its row. The first two choices of a row end the recursion.
GRAMMAR = {
    "L": ["<C>", "<C>", "<C>; <L>", "<C>\n<L>", "<C> & <L>", "<C> && <C>", "! <C> ||\n<C>", "<C> | <C> # )\n<L>"],
    "C": [
        *["a <W>", "x=<W> b", "<R> c <W> <W>", "( <L> )", "{ <L>; } <R>", "f() { <L>\n}", "until <L>; do <L>; done"],
        *["if <L>; then <L>; fi", "if <L>\nthen <L>; elif <L>; then <L>; else <L>; fi", "for i do <L>; done"],
        *["for i in <W> <W>; do <L>; done", "case <W> in <W> | b ) <L> ;; ( c ) ;; esac", "{ a <<E\n<Q>\nE\n}"],
    ],
    "R": ["> <W>", "2>&1", "< <W>", "3<> <W>", ">> <W>", ">| <W>"],
    "W": [
        *["w", "$x", "<W><W>", "'a \" b'", '"<Q>"', "\\;", "~/", "${x:-<W>}", "${x%%<W>}", "${#x}", "$( <L> )"],
        *["`a \\`b\\``", "$((1+($x)))", "*", "w\\\n"],
    ],
    "Q": ["q '", "$x", "<Q><Q>", "\\$\\a", "${x+<Q>}", "${x#<W>}", "$( <L> )", "`a`"],
}
TOKENS = [";", "&", "|", "&&", "(", ")", "{", "}", "!", "\n", ";;", ">", "if", "then", "fi", "do", "done", "in", "esac"]
NOISE = [*"'\"`\\$(){}#<>~=-\n\t\0é\udcff", "$(", "${", "$((", "<<", "$'"]


def generate(chance, symbol="L", depth=6):
    choice = chance.choice(GRAMMAR[symbol][: None if depth > 0 else 2])
    return re.sub("<([A-Z])>", lambda found: generate(chance, found[1], depth - 1), choice)


def damage(chance, pieces, extras):
    place = chance.randrange(len(pieces))
    pieces[place : place + chance.randrange(2)] = chance.choices(extras, k=chance.randrange(2))
    return pieces


def shape(text):
    try:
        return re.sub(r"line=\d+", "", repr(parse(text)))
    except ParseError:
        return None


def scripts(count):
    """Here-documents are neither nested nor damaged: dash looks for a `$(`'s end beyond their delimiter."""
    chance = random.Random(1)
    for _ in range(count):
        text = generate(chance, depth=chance.randrange(2, 6))
        if text.count("<<") < 2:
            yield text
        if "<<" not in text and "`" not in text:
            yield " ".join(damage(chance, text.split(" "), TOKENS))


@pytest.mark.skipif(not shutil.which("dash"), reason="needs the package dash")
def test_the_parser_accepts_what_dash_does():
    verdicts = []
    for text in scripts(400):
        verdicts.append(subprocess.run(["dash", "-nc", text], capture_output=True, check=False).returncode == 0)
        try:
            parse(text)
        except ParseError as error:
            assert not verdicts[-1] or "expected a pattern" in error.cause, text  # dash takes an operator for one.
        else:
            assert verdicts[-1], text
    assert min(verdicts.count(True), verdicts.count(False)) > 50


def test_what_is_printed_parses_to_the_same_tree():
    for text in scripts(600):
        if expected := shape(text):
            assert shape(show(parse(text))) == expected, text
            assert "<<" in text or shape(show_line(parse(text))) == expected, text


def test_the_first_lines_of_a_script_are_never_wrong():
    for text in filter(shape, scripts(300)):
        for newline in re.finditer("\n", text):
            assert shape(text[: newline.end()]) or is_unfinished(text[: newline.end()]), text


CAPS = {"calls": 1_000_000, "memory": 8 << 20}
CASES = [case.values[0].split("\n----")[0] + "\n" for case in cases()]
PIECES = [*NOISE, *TOKENS, *" /:*?[]%019", "))", "<<-", "<<E", "\nE\n", "\\\n", "\r\n", "\\c", "\\x"]


def damaged_script(chance):
    text = chance.choice(CASES)[:400] if chance.random() < 0.5 else generate(chance, depth=3)
    return mutated(chance, text, PIECES) + "\n\n"


def test_a_damaged_script_is_printed_back_or_refused_on_one_of_its_lines():
    def check(text):
        try:
            printed = show(parse(text))
        except ParseError as error:
            assert 1 <= error.line <= text.count("\n") + 1
            syntax_hints.on_syntax_error(text)
            raise
        assert shape(printed) == shape(text)

    fuzz("scripts", 200, damaged_script, check, ParseError, **CAPS)


def test_damaged_aliases_and_prompts():
    def make(chance):
        aliases = {name: mutated(chance, generate(chance, "C", 1), PIECES) for name in chance.sample("abcw", 2)}
        return aliases, generate(chance, depth=2), mutated(chance, generate(chance, "Q", 3), PIECES)

    def check(given):
        aliases, text, prompt = given
        parser = Parser(text, aliases)
        while command := parser.next_command():
            show_line(command)
        parse_template(prompt)

    fuzz("aliases and prompts", 100, make, check, ParseError, **CAPS)


@pytest.mark.parametrize("dialect", [POSIX, BASH])
def test_damaged_arithmetic(dialect):
    samples = [found for case in CASES for found in re.findall(r"\$\(\(([^$\n]*?)\)\)", case)]
    pieces = [*"()?:,=+-*/%<>&|^!~ xyz019é²\0#[]", "0x", "<<", "++", "**", "9" * 20]

    def check(text):
        shell = Machine(RealSystem(), environment={"x": "7", "y": " -0x10", "z": "a"})
        shell.dialect = dialect
        assert -(1 << 63) <= arithmetic.evaluate(shell, text) < 1 << 63

    fuzz("arithmetic", 400, lambda chance: mutated(chance, chance.choice(samples), pieces), check, ShellError, **CAPS)


def test_damaged_patterns():
    """Every text is a pattern. Trimming must agree with matching, and the simple ones with Python's."""
    samples = ["*", "a*b?", "*.[ab]", "[!a-c]*", "[[:alpha:]-]*a", "[]a]\\*", "*[[.a.][=b=]]", "?*a*b*"]
    pieces = [*"*?[]!^-\\ab.:=\né\udcff", "[:", ":]", "[.", ".]"]

    def make(chance):
        return mutated(chance, chance.choice(samples), pieces), "".join(chance.choices("aab.]-", k=chance.randrange(6)))

    def check(given):
        pattern, text = given
        ends = [end for end in range(len(text) + 1) if patterns.matches(pattern, text[:end])] or [0]
        starts = [start for start in range(len(text) + 1) if patterns.matches(pattern, text[start:])] or [len(text)]
        trimmed = [patterns.trim(text, operator, pattern) for operator in ("#", "##", "%", "%%")]
        assert trimmed == [text[ends[0] :], text[ends[-1] :], text[: starts[-1]], text[: starts[0]]]
        is_match = patterns.matches(pattern, text)
        assert re.search(r"[\\^-]|\[[:.=]", pattern) or is_match == fnmatchcase(text, pattern)
        return "matched" if is_match else "unmatched"

    fuzz("patterns", 150, make, check, (), **CAPS)


def nested_documents(depth):
    return f"$((a <<E{depth}\n{nested_documents(depth - 1)}\nE{depth}\n) )" if depth else "a"


def test_subshells_in_here_documents_do_not_take_exponential_work():
    with capped(calls=2_000_000):
        assert parse(nested_documents(25))


def test_subshells_that_look_like_arithmetic_do_not_each_keep_the_line():
    with capped(memory=4 << 20):
        assert len(parse("$((a) ) " * 500 + "#" * 100_000).words) == 500


def test_a_delimiter_is_chosen_in_one_pass():
    text = f"a <<E\nEOF{'_' * 500_000}\nE\n"
    with capped():
        assert parse(show(parse(text))) == parse(text)


@pytest.mark.parametrize(("unit", "matched"), [("[\\]", "[]"), ("[[:a:]", "[a")])
def test_brackets_that_never_close_are_read_once(unit, matched):
    with capped():
        assert len(globbing.tokens(unit * 50_000)) == 100_000
    assert patterns.matches(unit * 3, matched * 3)
