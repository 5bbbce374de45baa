"""`toProlog` and `toLatex`, judged by Elpi and by TeX."""

import shutil
import subprocess
from pathlib import Path

import pytest

needs_elpi = pytest.mark.skipif(not shutil.which("elpi"), reason="needs the package elpi")
needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs the package texlive-latex-base")

NEGATION = r"(abs bool b\ if b false true)"
IDENTITY = r"(absT t\ abs t x\ x)"
SECOND = r"(caseList (cons' true (cons' false (nil' bool))) (nil' bool) h\ t\ cons' h t)"

MACHINE = r"""
Expression e ::= x | (unit.) | (oops.) | (at a) | (ref e) | (get e) | (tuple [e...]) | (call e e) | (print e) | (Big e)
Value v ::= (unit.) | (at a) | (tuple [v...])
Error er ::= (oops.)
Context E ::= (hole.) | (ref E) | (get E) | (tuple [E...]) | (print E) | (Big E)
Memory m ::= [<a, v>...]
%
<e, m> --> <e, m>.  name m [a...].
%
[REF] a = fresh(dom(m)) --- <(ref v), m> --> <(at a), [a => v]m>.
[GET] member <a, v> m --- <(get (at a)), m> --> <v, m>.
[CALL] --- <(call e v), m> --> <e{v/this}, m>.
[NAME] subset dom(m) dom(m), not(member "z" dom(m)) --- name m union(dom(m), (string_append("a", "b") :: dom(m))).
"""


def holds(ltr, language, *queries):
    """Each query must succeed, in a program that Elpi loads without a warning."""
    ltr(f'writeFile "language.elpi" (toProlog ({language}))')
    checks = [f"check{n} :- {query}." for n, query in enumerate(queries)]
    main = ", ".join(f'if check{n} (print "yes") (print "no")' for n in range(len(queries)))
    declared = [f"type check{n} prop." for n in range(len(queries))]
    Path("main.elpi").write_text("\n".join([*declared, *checks, f"main :- {main}."]))
    command = ["elpi", "-test", "language.elpi", "main.elpi"]
    done = subprocess.run(command, input="", capture_output=True, text=True, timeout=120)
    assert "Warning" not in done.stdout + done.stderr
    assert dict(zip(queries, done.stdout.split(), strict=False)) == dict.fromkeys(queries, "yes"), done.stderr


def gives(goal, answer):
    """The answer is computed, and not just checked."""
    return f"{goal} Answer, !, Answer = {answer}"


@needs_elpi
@pytest.mark.parametrize("language", ["stlcByValue", "stlcLazy"])
def test_small_steps(ltr, language):
    holds(
        ltr, language,
        gives(f"typeof [] {NEGATION}", "arrow bool bool"),
        gives(r"typeof [] (abs bool x\ abs one x\ x)", "arrow bool (arrow one one)"),
        "not (typeof [] (if unit true true) _)",
        gives(f"step (app {NEGATION} true)", "if true false true"),
        gives(f"lan.eval (app (compose {NEGATION} {NEGATION}) (fst (pair true unit)))", "true"),
        gives(f"lan.eval {SECOND}", "cons' true (cons' false (nil' bool))"),
        f"not (step {NEGATION} _)",
        "in.Value (pair true unit), not (in.Value (fst (pair true unit)))",
    )  # fmt: skip


@needs_elpi
def test_only_a_value_is_passed_by_value(ltr):
    redex = r"step (app (abs bool _\ unit) (if true true true))"
    inside = gives("step (fst (pair true (if true true true)))", "fst (pair true true)")
    holds(ltr, "stlcByValue", gives(redex, r"app (abs bool _\ unit) true"), inside)
    holds(ltr, "stlcByName", gives(redex, "unit"))


@needs_elpi
@pytest.mark.parametrize("language", ["stlcByValue", "stlcLazy"])
def test_big_steps(ltr, language):
    holds(
        ltr, f"toBigStep {language}",
        gives(f"step (app (compose {NEGATION} {NEGATION}) (fst (pair true unit)))", "true"),
        gives(rf"step (case (inr one true) (u\ u) b\ app {NEGATION} b)", "false"),
        gives(f"step {SECOND}", "cons' true (cons' false (nil' bool))"),
        "not (step (app true true) _)",
    )  # fmt: skip


@needs_elpi
def test_subtyping(ltr):
    widened, mixed = r"typeof [] (app (abs top _\ unit) true)", "typeof [] (if true (pair true unit) (pair unit unit))"
    holds(ltr, "stlcByValue", f"not ({widened} _)", f"not ({mixed} _)")
    holds(
        ltr, "addSubtyping stlcByValue",
        gives(widened, "one"),
        gives(mixed, "times top one"),
        "subtype (arrow top bool) (arrow bool top)",
        "not (subtype (arrow bool top) (arrow top bool))",
    )  # fmt: skip


@needs_elpi
@pytest.mark.parametrize("language", ["systemF", "toBigStep systemF", "addSubtyping systemF"])
def test_system_f(ltr, language):
    doubled = rf"(app (appT {IDENTITY} (all t\ arrow t t)) {IDENTITY})"
    holds(
        ltr, language,
        gives(f"typeof [] {doubled}", r"all t\ arrow t t"),
        gives(r"typeof [] (absT a\ appT (absT b\ absT a\ abs b x\ x) a)", r"all a\ all _\ arrow a a"),
        gives(f"lan.eval (app (appT {doubled} bool) true)", "true"),
        f"not (typeof [] (app (appT {IDENTITY} bool) unit) _)",
    )  # fmt: skip


@needs_elpi
def test_the_calculus_of_the_shell(ltr):
    joined = '(concat (str (lan.text "a")) (num (lan.text "1")))'
    state = '(pr (lan.text "/") (pr [] []))'
    holds(ltr, "lambdaSh", gives(f"lan.eval (pr {joined} {state})", f'pr (str (lan.text "a1")) {state}'))


@needs_elpi
def test_stores_lists_errors_and_reserved_names(ltr):
    Path("machine.lan").write_text(MACHINE)
    ltr('machine <- readLanguage "machine.lan"')
    holds(
        ltr, "machine",
        "lan.eval (pr (tuple [ref unit, get (ref (tuple []))]) []) (pr V M), V = tuple [at A, tuple []],"
        " M = [pr A unit, pr B _], not (A = B)",
        gives("lan.eval (pr (op.Big (print' (tuple [unit, oops, get unit]))) [])", "pr oops []"),
        gives('step (pr (call (tuple [get (lan.text "this")]) unit) [])', "pr (tuple [get unit]) []"),
        gives("name' [pr unit unit]", '[unit, lan.text "ab"]'),
    )  # fmt: skip


def typeset(ltr, language):
    ltr(f'writeFile "page.tex" (toLatex ({language}))')
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "page.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stdout
    log = Path("page.log").read_text(errors="replace")
    assert "Overfull" not in log
    assert "Missing character" not in log
    return Path("page.tex").read_text()


@needs_tex
def test_a_large_definition_fits_the_page(ltr):
    source = typeset(ltr, "toBigStep (addSubtyping stlcByValue)")
    assert r"{\Gamma}[x \mapsto T_{\text{1}}] \vdash e : T_{\text{2}}" in source


@needs_tex
def test_names_and_strings_stay_text(ltr):
    wide = " ".join(["a_b'_c''"] * 40)
    Path("odd.lan").write_text(
        rf"""Odd_Category_with_a_very_long_name x_1_2 ::= (a_b-c'.) | "\\input{{none}} $ % & # ^ ~ é" | (w {wide})
        % r_1 x. % [R_1--2'] [x => x]x = x, [x => x]x = "[" --- r_1 (w {wide}).""",
        encoding="utf-8",
    )
    ltr('odd <- readLanguage "odd.lan"')
    assert r"\input" not in typeset(ltr, "odd")
