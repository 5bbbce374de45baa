"""Parsing and printing bash's and Esther's dialects, without running anything."""

import random
import re
from pathlib import Path

import pytest

from esther.posix.syntax import embedded, tree
from esther.posix.syntax.parser import parse
from esther.posix.syntax.printer import show
from esther.posix.syntax.reader import ParseError
from esther.posix.syntax.tree import BASH, ESTHER


def splicer_of(text):
    """An expression is a name or a sum in braces, or an interpolated string. Its number is its position."""

    def splicer(position, _is_quoted):
        found = re.compile(r'\{\s*[a-z][a-z+\s]*}|\$"[^"]*"').match(text, position)
        return (position, found.end()) if found else None

    return splicer


def shape(command):
    return re.sub(r"line=\d+", "", repr(command))


def marked(command):
    return re.sub(r"\0\d+\0", "§", show(command))


@pytest.mark.parametrize(
    ("text", "printed", "rest"),
    [
        ("ls {x} |> f", "ls §", "|> f"),
        ("ls # note\nnext", "ls", "\nnext"),
        ("ls a\r\nnext", "ls a", "\r\nnext"),
        ("a; b &", "a\nb &", ""),
        ("a & // note", "a &", ""),
        ("{x} y", "§ y", ""),
        ("{ a { x }; }", "{\na §\n}", ""),
        ("a {x +\n y}b c\nd", "a §b c", "\nd"),
        ('a "{x} {%an} \\{x} b\\{2\\}" $"s"', 'a "§ {%an} {x} b\\\\{2\\\\}" §', ""),
        ("a {} {3} {b,{x}} {1..3} @{u} '{x}' `b {x}`", "a {} {3} {b,§} {1..3} @'{u}' '{x}' $(b {x})", ""),
        ("a $(({x} + 1)) ${b:-{x}} $(({x}) )", "a $((§ + 1)) ${b:-§} $( ( § ))", ""),
        ("cat <<E\n{x}\nE\n|> f", "cat <<EOF\n{x}\nEOF\n", "\n|> f"),
        ("cat <<E\nx\nE", "cat <<EOF\nx\nEOF\n", ""),
        ("for x in a\ndo b; done |> f", "for x in a; do\nb\ndone", "|> f"),
        ("a &> b |& c <<< {x}", "a >b 2>&1 2>&1 | c <<<§", ""),
        ("[[ a =~ ^b{2}(c| d)$ ]]", "[[ a =~ ^b{2}(c| d)$ ]]", ""),
    ],
)
def test_a_bare_command_and_its_end(text, printed, rest):
    text = "x |> " + text
    command, end = embedded.bare(text, 5, splicer_of(text))
    assert (marked(command), text[end:]) == (printed, rest)
    assert show(parse(show(command), dialect=ESTHER)) == show(command)


def test_an_ampersand_may_be_left_to_the_caller():
    assert embedded.bare("a b &", 0, splicer_of(""), takes_ampersand=False)[1] == 4


def test_the_end_is_in_the_outer_text_after_an_alias():
    text = "ll {x} |> f"
    command, end = embedded.bare(text, 0, splicer_of(text), {"ll": "a {b}\nls -l"})
    assert (marked(command), text[end:]) == ("a {b}\nls -l §", "|> f")


def test_in_brackets_a_line_may_start_with_an_operator():
    text = "f $(a\n  | b\n  && c\n  d) x"
    command, end = embedded.bracketed(text, 2, splicer_of(text))
    assert (marked(command), text[end:]) == ("a | b && c\nd", " x")


def test_values_take_the_places_of_splices():
    splices = [tree.Values(("a b", "c")), tree.Values(())]
    assert show(parse('echo x\x000\0 "\x001\0"', dialect=ESTHER, splices=splices)) == "echo x'a b' x'c'"


@pytest.mark.parametrize(
    ("text", "kind", "blamed", "is_unfinished"),
    [
        ("a 'b", "unclosed", "'", True),
        ("a ${b", "unclosed", "${", True),
        ("a <<E\nb", "unclosed", "E", True),
        ("a |", "unexpected", "", True),
        ("if a; then b |> c; fi", "unexpected", "|>", False),
        ("a; done", "unexpected", "done", False),
        ("a <<E |> b\nE", "unexpected", ">", False),
        ("a b=(c)", "unexpected", ")", False),
        ("a ${b c}", "unexpected", "${b c}", False),
        ("a \x000\0", "unexpected", "\0", False),
        ("a >= 3", "operator", ">=", False),
        ("a {1..999}{1..999}", "too-many-words", "}", False),
        ("a " + "{a," * 60 + "}" * 60, "nested-too-deep", "}", False),
        ("select a in b; do c; done", "unsupported", "select", False),
        ("coproc a", "unsupported", "coproc", False),
        ("[[ !(a == b) ]]", "unsupported", ")", False),
        ("a ${b@P}", "unsupported", "@P}", False),
        ("a 2>&3-", "unsupported", "3-", False),
        ("a < /dev/tcp/b/1", "unsupported", "/dev/tcp/b/1", False),
        ("exec {FD}>a", "unsupported", "{FD}", False),
    ],
)
def test_errors_have_a_kind_and_a_place(text, kind, blamed, is_unfinished):
    with pytest.raises(ParseError) as caught:
        embedded.bare(text, 0, splicer_of(text))
    error = caught.value
    assert (error.kind, text[error.start : error.end], error.is_unfinished) == (kind, blamed, is_unfinished)


def test_braces_do_not_make_the_names_of_variables():
    parse("a ${b}{1,2} $b{,.c} $b{/c,/d}", dialect=BASH)
    with pytest.raises(ParseError, match="not supported"):
        parse("a $b{1,2}", dialect=BASH)


@pytest.mark.parametrize("text", ["a=(b)", "a <(b)", "a <<< b", "a |& b", "for ((;;)); do a; done", "a-b() { c; }"])
def test_posix_has_none_of_it(text):
    parse(text, dialect=BASH)
    with pytest.raises(ParseError):
        parse(text)


def test_damaged_lines_are_refused_or_print_as_themselves():
    lines = (Path(__file__).parent / "cases/bash.lines").read_text().replace("bash: ", "").splitlines()
    pieces = [piece for line in lines if not line.startswith("#") for piece in line.split("; ")]
    marks, chance = [*"{}[]()<>$\"'\\`|&;:/#~,=!@ \n", "{x}", "..", "<<E\n", ""], random.Random(1)
    for _ in range(2000):
        text = "; ".join(pieces[(start := chance.randrange(len(pieces))) : start + 2])
        for _ in range(chance.randint(1, 3)):
            at = chance.randint(0, len(text))
            text = text[:at] + chance.choice(marks) + text[at + chance.randint(0, 2) :]
        try:
            command, end = embedded.bare(text, 0, splicer_of(text))
        except ParseError as error:
            assert 0 <= error.start <= error.end <= len(text), text
        else:
            assert end == len(text) or text.startswith(("\n", "|>"), end), text
            assert shape(parse(show(command), dialect=ESTHER)) == shape(command), text
