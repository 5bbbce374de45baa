"""Random scripts, whole and damaged: the parser agrees with `dash -n`, and what it prints parses back."""

import random
import re
import shutil
import subprocess

import pytest
from support.sh_parsing import is_unfinished

from esther.posix.parser import parse
from esther.posix.printer import show, show_line
from esther.posix.reader import ParseError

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


def test_noise_is_parsed_or_refused_on_one_of_its_lines():
    chance = random.Random(2)
    for _ in range(1500):
        characters = list(generate(chance, depth=3))
        for _ in range(3):
            damage(chance, characters, NOISE)
        text = "".join(characters) + "\n\n"
        try:
            printed = show(parse(text))
        except ParseError as error:
            assert 1 <= error.line <= text.count("\n") + 1, text
        else:
            assert shape(printed) == shape(text), text
