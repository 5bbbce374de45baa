"""The parser and printer of sh, without running anything."""

import re

import pytest
from support.sh_parsing import is_unfinished

from esther.posix.syntax import tree
from esther.posix.syntax.parser import Parser, parse, parse_template
from esther.posix.syntax.printer import show, show_line
from esther.posix.syntax.reader import NESTING_LIMIT, ParseError
from esther.posix.syntax.tree import DoubleQuoted, Length, Literal, Parameter, Quoted, Tilde


def shape(command):
    return re.sub(r"line=\d+", "", repr(command))


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("a'b'\\c\"d\"", (Literal("a"), Quoted("bc"), DoubleQuoted((Literal("d"),)))),
        ('"\\a\\$"', (DoubleQuoted((Literal("\\a$"),)),)),
        ("$12", (Parameter("1"), Literal("2"))),
        ("$a\\\nb", (Parameter("ab"),)),
        ("${#}${##}${#-}", (Parameter("#"), Length("#"), Length("-"))),
        ("${#-a}${###}", (Parameter("#", "-", (Literal("a"),)), Parameter("#", "##"))),
        ("\"${a-'b'}\"", (DoubleQuoted((Parameter("a", "-", (Literal("'b'"),)),)),)),
        ("\"${a#'b'}\"", (DoubleQuoted((Parameter("a", "#", (Quoted("b"),)),)),)),
        ("${a/b/c}", (tree.BadSubstitution("${a/b/c}"),)),
        ("~me/a:~", (Tilde("me"), Literal("/a:~"))),
        ("~'me'", (Literal("~"), Quoted("me"))),
        ("$'\\x41\\101\\t\\'\\ca\\303\\251'", (Quoted("AA\t'\x01é"),)),
        ("$(((1)+2))", (tree.Arithmetic((Literal("(1)+2"),)),)),
    ],
)
def test_words(text, word):
    assert parse(": " + text).words[1] == word


def test_tildes_follow_the_colons_of_an_assignment():
    assert parse("a=~:b~:~c/d").assignments[0].value == (Tilde(""), Literal(":b~:"), Tilde("c"), Literal("/d"))


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("a $((b) )", "a $( (b) )"),
        ("a $((b\nc); d)", "a $( (b; c); d)"),
        ('a "`b \\"c\\" \\`d\\``"', 'a "$(b "c" $(d))"'),
        ("a $(case b in c) d # )\nesac)", "a $(case b in (c) d;; esac)"),
        ("i\\\nf a &\\\n& b; then c; fi", "if a && b; then c; fi"),
        ("for a do b; done", 'for a in "$@"; do b; done'),
        ("a <<-E\n\tb\\\nE\n\tE\n", "a <<X\nbE\nX\n"),
        ("a <<E $(b <<F\nc\nF\n)\nd\nE\n", "a `b <<F\nc\nF\n` <<E\nd\nE\n"),
        ('a <<$x"y"\n$b\\\n$xy\n', "a <<'E'\n$b\\\nE\n"),
    ],
)
def test_two_spellings(text, same):
    assert shape(parse(text)) == shape(parse(same))


@pytest.mark.parametrize(
    ("aliases", "text", "same"),
    [
        ({"a": "a -l"}, "a a; x=1 a; \\a", "a -l a; x=1 a -l; \\a"),
        ({"a": "b 1", "b": "a 2"}, "a", "a 2 1"),
        ({"a": "b ", "c": "d", "d": "e"}, "a c c", "b e c"),
        ({"a": "b; b", "b": "c"}, "a", "c; c"),
        ({"a": "b $(a) `a`"}, "a", "b $(a) `a`"),
        ({"a": "", "begin": "{", "end": "}"}, "begin a\nb; end", "{ b; }"),
        ({"if": "b", "c": "d"}, "if c; then case c in c) c; esac; fi", "if d; then case c in c) d; esac; fi"),
        ({"a": "b <<E\nc\nE\n"}, "a d", "b <<E\nc\nE\nd"),
        ({"a": "b 2"}, "a>c", "b 2 >c"),
    ],
)
def test_aliases(aliases, text, same):
    assert shape(parse(text, aliases)) == shape(parse(same))


def test_no_line_is_read_before_it_is_needed():
    lines, asked, echoed = iter(["if a\n", "then b <<E; fi\n", "c\n", "E\n", "d\n"]), [], []
    parser = Parser(lambda continues: asked.append(continues) or next(lines, ""))
    parser.reader.echo = echoed.append
    assert isinstance(parser.next_command(), tree.If)
    assert asked == [False, True, True, True]
    assert "".join(parser.reader.lines) == "".join(echoed) == "if a\nthen b <<E; fi\nc\nE\n"
    assert parser.next_command().line == 5
    assert parser.next_command() is None


def test_parsing_goes_on_at_the_line_after_an_error():
    parser = Parser("a <<E; ) b\nc\n")
    with pytest.raises(ParseError):
        parser.next_command()
    assert parser.next_command() == tree.Simple((), ((Literal("c"),),), (), 2)


@pytest.mark.parametrize(
    "text", ["if a", "a |", "a &&\n", "'a", '"a', "`a", "$(a", "${a", "$((1", "a \\", "a <<E\nb", "f()"]
)
def test_unfinished(text):
    assert is_unfinished(text)


@pytest.mark.parametrize("text", ["", "a", "a &", "a # \\", "if then", "a >", "`if`", "a <<E\nb\nE", "a <<E\n$(\nE"])
def test_finished_or_wrong(text):
    assert not is_unfinished(text)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("if then", 1, "unexpected `then`, expected a command"),
        ("a\nwhile b; do\nc\nfi", 4, "unexpected `fi`, expected `done` for the `while` on line 2"),
        ("a 'b\nc\n", 2, "the single quote on line 1 is never closed"),
        ("a <<E\nb\n$(;)\nE", 3, "unexpected `;`, expected a command"),
        ("a >\n", 1, "unexpected newline, expected a file after `>`"),
        ("for 1 in a; do b; done", 1, "unexpected `1`, expected a variable's name after `for`"),
    ],
)
def test_errors(text, line, cause):
    with pytest.raises(ParseError) as caught:
        parse(text)
    assert (caught.value.line, caught.value.cause) == (line, cause)


@pytest.mark.parametrize(
    ("opener", "closer"),
    [("( ", ")"), ("{ ", ";}"), ('"$(', ')"'), ("${a-", "}"), ("$((", "))"), ("f() ", ""), ("if ", ";then b;fi")],
)
def test_nesting_has_a_limit(opener, closer):
    assert show(parse(opener * NESTING_LIMIT + "a" + closer * NESTING_LIMIT))
    with pytest.raises(ParseError, match=f"nested more than {NESTING_LIMIT} levels"):
        parse(opener * (NESTING_LIMIT + 1) + "a" + closer * (NESTING_LIMIT + 1))


def test_subshells_that_look_like_arithmetic_do_not_take_exponential_time():
    assert shape(parse("$((" * 40 + "a" + ") )" * 40)) == shape(parse("$( (" * 40 + "a" + ") )" * 40))


def test_length_is_not_nesting():
    chain = " && ".join(["a"] * 10_000)
    assert show(parse(chain)) == chain
    assert show(parse("if a; then b; " + "elif a; then b; " * 10_000 + "fi")).count("elif") == 10_000


def test_a_job_is_shown_on_one_line():
    text = "while a <<E\nbody\nE\ndo b &\nc 2>&1 | d\ndone"
    assert show_line(parse(text)) == "while a <<EOF; do b & c 2>&1 | d; done"


def test_a_template_keeps_its_quotes():
    assert parse_template("'$a\" ") == (Literal("'"), Parameter("a"), Literal('" '))
