"""The lambda calculi that come with the library: each construct's type and value, and what the strategies change."""

import json
from pathlib import Path

import pytest

from esther.stdlib import sources

FILES = sorted((Path(sources.__file__).parent / "LTr").glob("*.lan"))
NOT = "(abs (bool.) (b)(if b (false.) (true.)))"
LIST = "(cons (true.) (cons (false.) (nil (bool.))))"
PROGRAMS = [
    (f"(app {NOT} (true.))", "(bool.)", "(false.)"),
    ("(snd (fst (pair (pair (true.) (unit.)) (false.))))", "(one.)", "(unit.)"),
    ("(case (inl (one.) (true.)) (a)a (u)(false.))", "(bool.)", "(true.)"),
    ("(case (inr (bool.) (unit.)) (a)(unit.) (u)u)", "(one.)", "(unit.)"),
    (f"(caseList {LIST} (true.) (a)(rest)(caseList rest a (a)(rest)a))", "(bool.)", "(false.)"),
    ("(caseList (cons (true.) (nil (bool.))) (nil (bool.)) (a)(a)a)", "(list (bool.))", "(nil (bool.))"),
    ("(caseList (nil (one.)) (true.) (a)(rest)(false.))", "(bool.)", "(true.)"),
    ("(caseOption (some (true.)) (false.) (a)a)", "(bool.)", "(true.)"),
    ("(caseOption (none (bool.)) (false.) (a)a)", "(bool.)", "(false.)"),
    ("(let (true.) (a)(let (unit.) (a)a))", "(one.)", "(unit.)"),
    (f"(app (compose {NOT} (abs (one.) (u)(false.))) (unit.))", "(bool.)", "(true.)"),
    ("(cons (true.) (nil (one.)))", None, "(cons (true.) (nil (one.)))"),
    ("(fst (true.))", None, None),
]


def answer(ltr, command, language, terms):
    return json.loads(ltr(f"println (toJson (map ({command} {language}) {json.dumps(terms)}))"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_each_file_is_a_stored_value(ltr, file):
    assert ltr(f'readLanguage "{file}" |> \\read -> toLan read == toLan {file.stem}') == "True :: Bool"


@pytest.mark.parametrize("language", ["stlcByValue", "stlcByName", "stlcLazy"])
def test_each_construct(ltr, language):
    terms, types, values = map(list, zip(*PROGRAMS, strict=True))
    assert answer(ltr, "typeIn", language, terms) == types
    assert answer(ltr, "evalIn", language, terms) == values


def test_the_strategies_differ_in_what_they_leave_unevaluated(ltr):
    stuck = "(fst (unit.))"
    terms = [f"(app (abs (one.) (u)(true.)) {stuck})", f"(let {stuck} (u)(true.))", f"(fst (pair (true.) {stuck}))"]
    assert answer(ltr, "evalIn", "stlcByValue", terms) == [None, None, None]
    assert answer(ltr, "evalIn", "stlcByName", terms) == ["(true.)", "(true.)", None]
    assert answer(ltr, "evalIn", "stlcLazy", terms) == ["(true.)"] * 3


@pytest.mark.parametrize(("language", "unused"), [("systemF", None), ("systemFByName", "(true.)")])
def test_system_f(ltr, language, unused):
    twice = "(absT (A)(abs (arrow A A) (f)(abs A (a)(app f (app f a)))))"
    to_itself = "(app (abs (all (A)(arrow A A)) (i)(app (appT i (all (B)(arrow B B))) i)) (absT (C)(abs C (c)c)))"
    shadowing = "(app (appT (absT (A)(abs A (a)(absT (A)a))) (bool.)) (true.))"
    terms = [
        f"(app (app (appT {twice} (bool.)) {NOT}) (true.))",
        f"(app (appT {to_itself} (bool.)) (false.))",
        f"(appT {shadowing} (one.))",
        "(app (abs (one.) (u)(true.)) (appT (unit.) (one.)))",
    ]
    assert answer(ltr, "typeIn", language, terms) == ["(bool.)", "(bool.)", "(bool.)", None]
    assert answer(ltr, "evalIn", language, terms) == ["(true.)", "(false.)", "(true.)", unused]
