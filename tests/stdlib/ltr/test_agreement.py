"""On generated terms, each definition's small steps and its derived big steps give the same values."""

import json
import re
import shutil
from pathlib import Path

import pytest
from support.shells import esther

from esther.stdlib import sources

LIBRARY = Path(sources.__file__).parent / "LTr"
DEFINITIONS = ["stlcByValue", "stlcByName", "stlcLazy", "systemF", "systemFByName"]
COUNT = 40


@pytest.fixture(scope="module")
def ask(template_store, tmp_path_factory):
    """Evaluate an expression in a process of its own. They share a store, and so compiled code."""
    home = shutil.copytree(template_store, tmp_path_factory.mktemp("agreement") / "store")

    def answer(expression):
        outcome = esther("--out", "json", "-c", "import LTr", "-c", expression, env={"ESTHER_HOME": str(home)})
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    return answer


def compared(ask, language):
    return ask(
        f"let big = toBigStep {language} in [let steps = stepsIn {language} e in {{term = e, steps = length steps - 1,"
        f" type = typeIn {language} e, small = evalIn {language} e, big = evalIn big e,"
        f' kept = queryIn {language} ("nil |- " +++ last steps +++ " : " +++ fromJust (typeIn {language} e))}}'
        f" \\\\ e <- take {COUNT} (termsIn {language} 3 7)]"
    )


@pytest.mark.parametrize("name", DEFINITIONS)
def test_small_and_big_steps_agree_on_varied_terms(ask, name):
    runs = compared(ask, name)
    for run in runs:
        assert run["small"] is not None and run["small"] == run["big"], run
        assert run["kept"], f"the value lost its type: {run}"

    expressions = re.search(r"^Expression e ::=(.*?)^Value", (LIBRARY / f"{name}.lan").read_text(), re.M | re.S)[1]
    constructor = re.compile(r"\((\w+)[ .]")
    assert set(constructor.findall(expressions)) <= set(constructor.findall(" ".join(run["term"] for run in runs)))
    assert len({run["term"] for run in runs}) >= COUNT - 2
    assert len({run["type"] for run in runs}) >= COUNT // 4
    assert sum(run["steps"] >= 3 for run in runs) >= COUNT // 4


@pytest.mark.parametrize("name", ["stlcByValue", "systemF"])
def test_they_agree_with_subtyping(ask, name):
    runs = ask(
        f"let sub = addSubtyping {name}; big = toBigStep sub in"
        " [{term = e, small = evalIn sub e, big = evalIn big e} \\\\ e <- take 15 (termsIn sub 2 7)]"
    )
    assert [run for run in runs if run["small"] is None or run["small"] != run["big"]] == []


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("(if (true.) e1 e2) --> e1", "(if (true.) e1 e2) --> e2"),
        ("(let v (x)e) --> e{v/x}", "(let v (x)e) --> e"),
        ("(fst (pair v1 v2)) --> v1", "(fst (pair v1 v2)) --> v2"),
    ],
)
def test_a_wrong_rule_is_found(ask, right, wrong):
    text = (LIBRARY / "stlcByValue.lan").read_text()
    assert right in text
    assert ask(
        f"let big = toBigStep (parseLanguage {json.dumps(text.replace(right, wrong))}) in"
        f" any (\\e -> evalIn stlcByValue e <> evalIn big e) (take {COUNT} (termsIn stlcByValue 3 7))"
    )


def test_compositions_apply_their_functions_in_order(ask):
    """Random terms seldom apply a composition of functions that use their argument, so these are made in turn."""
    functions = {
        "(abs (bool.) (b)(if b (false.) (true.)))": lambda b: not b,
        "(let (true.) (c)(abs (bool.) (b)c))": lambda b: True,
        "(compose (abs (bool.) (b)b) (abs (bool.) (b)(false.)))": lambda b: False,
    }
    written = {True: "(true.)", False: "(false.)"}
    cases = {
        f"(app (compose {f} {g}) {written[b]})": written[functions[f](functions[g](b))]
        for f in functions
        for g in functions
        for b in written
    }
    results = ask(
        f"[map (evalIn (style language)) {json.dumps(list(cases))}"
        " \\\\ language <- [stlcByValue, stlcByName, stlcLazy], style <- [id, toBigStep]]"
    )
    assert results == [list(cases.values())] * 6


def test_the_seed_decides_the_terms(ask):
    first, other = ask("[take 5 (termsIn systemF 3 seed) \\\\ seed <- [1, 2]]")
    assert ask("take 5 (termsIn systemF 3 1)") == first != other


@pytest.mark.parametrize("name", ["stlcByValue", "stlcLazy"])
def test_keeping_contexts_gives_the_steps_that_are_found_from_the_root(ask, name):
    runs = ask(
        f"[let steps = stepsIn {name} e in {{kept = tl steps, fresh = map (stepIn {name}) (init steps)}}"
        f" \\\\ e <- take 15 (termsIn {name} 3 3)]"
    )
    assert [run["kept"] for run in runs] == [run["fresh"] for run in runs]
    assert any(len(run["kept"]) > 1 for run in runs)
