"""Reading, checking and writing the `.lan` notation."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from store.model.notation import quote

EVEN = """\
Number n ::= (z.) | (s n)
%
even n.
%
[Z]
---
even (z.).

[SS]
even n
---
even (s (s n)).
%
mode: even => inp.
"""

EVERYTHING = r"""
Expression e ::= x | (new N [e...]) | (range e e) | (abs (x)e)
Empty q ::=
Memory m ::= [<a, e>...]
%
<e, m> --> <e, m>.  D |- T <: T.  T ~ T.  G |- e : T.  G |- e : T ==> T.  G |- e ==> e : T.  T <: T ==> a b.
is-ok e.
%
[ALL-OF-IT'] // A comment
member <a, _> m, subset dom(m) range(m), not(is-ok "t\"x\n"), a =/= b, a = fresh(union(m, nil, m)),
D |- T <: T, T ~ T', G |- e : T ==> T, G |- e ==> e : T, T <: T ==> a b, [x => T]G |- e{S: Expression}{e/this} : T,
zip(a, b) = map_union(m, map_union_uniq(m, m)), is-ok (range(m) :: nil)
- - -
<(range (abs (x)e) e), m>--><e, [a => e]m>.
%
mode: |- => inp inp out | step => inp out.
flows: new => [e1, 0] [T, c, 1] | 7 | bare.
"""


def text(value):
    return quote(value, '"')


def refusal(ltr, content):
    Path("bad.lan").write_bytes(content if isinstance(content, bytes) else content.encode())
    outcome = ltr.run('readLanguage "bad.lan"')
    assert (outcome.out, outcome.status) == ("", 1)
    return outcome.err.strip("* \n")


def test_each_part_is_read(ltr):
    ltr(f"let (Language even) = parseLanguage {text(EVEN)}")
    assert ltr("even.grammar") == '[Category "Number" "n" [Op "z" [],Op "s" [Var "n"]]] :: [Category]'
    assert ltr("even.relations") == '[Relation "even" [Var "n"]] :: [Relation]'
    assert ltr("hd even.rules") == 'Rule "Z" [] (Holds "even" [Op "z" []]) :: Rule'
    assert ltr("even.hints") == '[Hint "mode" [("even",["inp"])]] :: [Hint]'


def test_the_whole_notation_reads_back(ltr):
    ltr(f"let whole = parseLanguage {text(EVERYTHING)}")
    assert ltr("whole") == "<language of 3 categories, 8 relations and 1 rule> :: Language"
    assert ltr("parseLanguage (toLan whole) == whole") == "True :: Bool"
    written = ltr("printText (toLan whole)")
    assert "<(range (abs (x)e) e), m> --> <e, [a => e]m>." in written
    assert "flows: new => [e1, 0] [T, c, 1] | 7 | bare." in written


NAMES = st.sampled_from(["x", "T1'", "v_args", "is-nil"]).map(text)


def compounds(terms):
    def listed(least):
        return st.lists(terms, min_size=least, max_size=3).map(lambda parts: f"[{', '.join(parts)}]")

    operators = st.sampled_from(["app", "range", "nil", "not"]).map(text)
    shapes = {
        "Op": (operators, listed(0)), "Bind": (NAMES, terms), "Subst": (terms, terms, NAMES), "Many": (terms,),
        "SubstAll": (terms, NAMES, NAMES), "Cons": (terms, terms), "Tuple": (listed(2),),
        "Update": (terms, terms, terms), 'Call "union"': (listed(2),),
    }  # fmt: skip
    return st.one_of([st.tuples(st.just(name), *parts) for name, parts in shapes.items()]).map(
        lambda parts: f"({' '.join(parts)})"
    )


LEAVES = st.sampled_from(["Wild", "Nil"]) | NAMES.map("(Var {})".format) | st.text().map(text).map("(Str {})".format)


def test_terms_read_back(ltr):
    @settings(max_examples=50)
    @given(st.recursive(LEAVES, compounds, max_leaves=8))
    def check(term):
        assert ltr(f"let t = {term} in parseTerm (toString t) == t") == "True :: Bool"

    check()


def test_files_as_other_systems_save_them(ltr):
    for encoding, newline in [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-32", "\n"), ("utf-8", "\r")]:
        Path("even.lan").write_bytes(EVEN.replace("\n", newline).encode(encoding))
        assert ltr(f'readLanguage "even.lan" |> (== parseLanguage {text(EVEN)})') == "True :: Bool"
        assert "line 12:" in refusal(ltr, EVEN.replace("(s n))", "(s n)").replace("\n", newline).encode(encoding))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (EVEN, "", "line 1: expected a grammar, but the text ends"),
        (EVEN[EVEN.index("even (z.)") :], "", "line 6: expected a formula, but the text ends"),
        ("Number", "number", "line 1: expected a category, such as `Type T ::= ...`, but found `number`"),
        ("even n.\n%", "even n.", "line 4: expected `%` and the rules, but found `[`"),
        ("even n\n---", "even n.", "line 10: expected `,` or a line of dashes, but found `.`"),
        ("even (z.)", "even (z)", "line 7: `(z)` binds a variable, and needs a body: a constant is written `(z.)`"),
        ("even (z.)", 'even "z', "line 7: a string has no closing quote"),
        ("even (z.)", "even \x1b", 'line 7: expected `|-` or `-->` or `<:` or `~` or `=`, but found "\\x1b"'),
        ("even (z.)", "odd (z.)", "line 5: in the rule `Z`, the relation `odd` is not declared"),
        ("even n\n", "even n n\n", "line 9: in the rule `SS`, `even` takes 1 argument, but has 2"),
        ("even (z.)", "n = n", "line 5: in the rule `Z`, the conclusion is about `=`, which is built in"),
        ("even (z.)", "even zip(n)", "line 5: in the rule `Z`, `zip` takes 2 arguments, but has 1"),
        ("[SS]", "[Z]", "line 9: the rule `Z` is defined twice"),
        ("inp.", "inp. %", "line 14: expected nothing more, but found `%`"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_gets_its_line_and_cause(ltr, old, new, message):
    assert refusal(ltr, EVEN.replace(old, new)) == f"bad.lan, {message}"


def test_a_misused_operator_is_reported_but_read(ltr):
    slipped = EVEN.replace("even (z.)", "even (zero.)").replace("(s (s n))", "(s n n)")
    assert ltr(f"checkLanguage (parseLanguage {text(slipped)}) |> printLines").split("\n") == [
        "in the rule `Z`, the operator `zero` is not in the grammar",
        "in the rule `SS`, `s` takes 1 argument, but has 2",
    ]


def test_what_could_not_be_read_back_is_not_written(ltr):
    made = 'Language {grammar = [Category "Type" "T" [Op "a b" []]], relations = [], rules = [], hints = []}'
    for writer in "toLan", "toProlog", "toLatex":
        assert '"a b" cannot be a name' in ltr.run(f"{writer} ({made})").err


def test_another_type_may_be_called_language(shell):
    shell(":: Language = Language {name :: String}")
    assert shell('Language {name = "Dutch"}') == 'Language {name = "Dutch"} :: Language'
