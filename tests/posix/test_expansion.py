"""Random words, patterns and sums, each of which must come out as it does in dash, whether or not it is traced."""

import json
import os
import random
import shutil
import subprocess
import sys
from functools import partial

import pytest

from esther.posix import patterns, startup
from esther.posix.errors import ShellError
from esther.posix.expansion import compiled, stages
from esther.posix.expansion.pieces import Kind
from esther.posix.machine import Machine
from esther.posix.syntax.parser import parse
from esther.posix.syntax.tree import Dialect
from esther.system.real.system import RealSystem

needs_dash = pytest.mark.skipif(not shutil.which("dash"), reason="needs the package dash")
ESTHER = [os.path.join(os.path.dirname(sys.executable), "esther"), "sh"]
FILES = ["a", "ab", "a b", "b", "b:a", "[a]", "*", "-", ".a"]
VALUES = ["", "a", "ab", "a b", " a  b ", " ", "a:b", ":a::b:", "*", "a*", "?", "[ab]", "[!a]*", "aba", "a\tb\n"]
QUOTES = ["''", "' '", "'*'", "\\ ", "\\*", '""']
PRELUDE = """HOME='/h o*'; show() { printf %s $#; printf '<%s>' "$@"; echo; }\n"""


def word(pick, depth=0, is_quoted=False):
    """Dash has its own way of splitting an expansion that follows `$@` or `$*`, so only text or quotes do."""
    parts = [part(pick, depth, is_quoted) for _ in range(pick.randint(1, 3 if depth == 0 else 2))]
    first = next((index for index, each in enumerate(parts) if "$@" in each or each == "$*"), len(parts))
    return "".join(each for index, each in enumerate(parts) if index <= first or each[0] != "$")


def part(pick, depth, is_quoted):
    name = pick.choice("xyzu12")
    choices = [
        lambda: pick.choice(["a", "b", ":", "*", "?", "[ab]", "-", "\\$", "\\\\"]),
        lambda: f"${{{name}}}",
        lambda: pick.choice(["$@", "$*", "$#", f"${{#{name}}}", "$((1 + $#))"]) if depth == 0 else "a",
        lambda: " " if is_quoted else pick.choice(QUOTES if depth else [*QUOTES, '"$@"', '"$*"']),
    ]
    if depth < 2:
        choices += [
            lambda: "b" if is_quoted else f'"{word(pick, depth + (depth > 0), True)}"',
            lambda: f"${{{name}{pick.choice(['-', ':-', '+', ':+'])}{word(pick, depth + 1, is_quoted)}}}",
            lambda: f"${{{name}{pick.choice(['#', '##', '%', '%%'])}{word(pick, depth + 1)}}}",
            lambda: f"${{v{pick.choice(['=', ':='])}{word(pick, 2, is_quoted)}}}",
        ]
    return pick.choice(choices)()


def word_case(pick):
    x, y, z, *arguments = (f"'{pick.choice(VALUES)}'" for _ in range(pick.randint(3, 6)))
    separators = pick.choice(["unset IFS", "IFS=' \t\n'", "IFS=' \t\n'", "IFS=:", "IFS=", "IFS=a:"])
    one, other = word(pick), word(pick, 1)
    use = pick.choice(
        [f"show {one}"] * 4
        + [f'w={one}; show "$w"', f'export w={other}; show "$w"', f"case {one} in {other}) echo y;; *) echo n;; esac"]
    )
    return f"unset u v; x={x} y={y} z={z}; set -- {' '.join(arguments)}; {separators}; {use}".replace("\n", "'\"$n\"'")


def sum_of(pick, depth):
    if depth == 0:
        return pick.choice(["0", "1", "7", "63", "010", "0xFf", "9223372036854775807", "x", "y", "u", "$x"])
    a, b, c = (sum_of(pick, pick.randrange(depth)) for _ in range(3))
    binary = pick.choice(["+", "-", "*", "<<", ">>", "<", "<=", ">", ">=", "==", "!=", "&", "^", "|"])
    return pick.choice(
        [f"{a} {binary} {b}"] * 4
        + [f"({a})", f"{pick.choice('-+~!')} {a}", f"({a} ? {b} : {c})", f"{a} {pick.choice('/%')} (({b}) & 14 | 1)"]
        + [f"({a} && {b} || {c})", f"(y {pick.choice(['', '+', '-', '*', '&', '|', '^'])}= {a})"]
    )


def sum_case(pick):
    return f"x=-5 y=3; echo $(({sum_of(pick, 4)})) $y"


def pattern_case(pick):
    atoms = ["a", "b", "*", "*", "?", "[ab]", "[!a]", "[a-c]", "[[:alpha:]]", "[]a]", "[a-]", "\\*", "'?'", "-"]
    pattern = "".join(pick.choices(atoms, k=pick.randint(1, 4)))
    text = "".join(pick.choices("aabbc*?-]1", k=pick.randint(0, 6)))
    trims = " ".join(f'"${{x{operator}{pattern}}}"' for operator in ["#", "##", "%", "%%"])
    return f"x='{text}'; case $x in {pattern}) printf y;; esac; show {trims} {pattern}"


def outputs(shell, lines, folder):
    script = PRELUDE + "n='\n'\n" + "".join(f"{line}; echo @@\n" for line in lines)
    (folder / "script").write_text(script)
    ran = subprocess.run(
        [*shell, "../script"], cwd=folder / "files", env={"LC_ALL": "C"}, capture_output=True, text=True, timeout=120
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    return list(zip(lines, ran.stdout.split("@@\n")[:-1], strict=True))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "files").mkdir()
    for name in FILES:
        (tmp_path / "files" / name).touch()
    return tmp_path


@needs_dash
@pytest.mark.parametrize("case", [word_case, sum_case, pattern_case])
@pytest.mark.parametrize(("options", "count"), [([], 1500), (["--trace", "../steps.json"], 150)])
def test_random_cases_agree_with_dash(case, options, count, folder):
    pick = random.Random(count)
    lines = [case(pick) for _ in range(count)]
    ours, theirs = outputs(ESTHER + options, lines, folder), outputs([shutil.which("dash")], lines, folder)
    assert [(mine, expected[1]) for mine, expected in zip(ours, theirs, strict=True) if mine != expected] == []
    assert (folder / "steps.json").exists() == bool(options)


MORE_PARTS = [
    "/", "/", "~", "$x", "$y", "$u", "$((n += 1))", "$(($n * $z))", "$((1$n + $n))", "${x:+}", "$(x)", '"$(y)"', "${n}",
    "${a[1]}", "${a[n++]}", '"${a[@]}"', "${#a[@]}", "${x/a/}", '"${a[2]-b}"', "-{a,b}", "${x#$y}", '${x%"$y"*}',
]  # fmt: skip


class Echoing(Machine):
    def substitute(self, command):
        """`$(x)` gives the value of x, and counts its runs."""
        self.assign("runs", self.variables["runs"] + "+")
        return self.variables[command.words[0][0].text]


@pytest.mark.parametrize("dialect", Dialect)
def test_compiled_words_give_and_do_what_the_stages_do(dialect, folder, monkeypatch):
    monkeypatch.chdir(folder / "files")
    pick, system = random.Random(1), RealSystem()
    blank = startup.set_up(Echoing(system, environment={"HOME": "/h", "runs": "", "n": "1"}))
    blank.dialect = dialect
    blank.assign_array("a", ["p q", "*"])
    for _ in range(1500):
        before = blank.copy_for(system)
        before.arguments = pick.choices(VALUES, k=pick.randint(0, 3))
        before.variables |= {name: pick.choice([*VALUES, "2", "-1"]) for name in "xyz"}
        before.variables["IFS"] = pick.choice([" \t\n", " \t\n", ":", "", "a2"])
        source = "".join(
            pick.choice([part(pick, 0, False), pick.choice(MORE_PARTS)]) for _ in range(pick.randint(1, 3))
        )
        written = parse(f": {source}", dialect=dialect).words[1]

        def outcome(expand, before=before):
            shell = before.copy_for(system)
            try:
                return expand(shell), shell.variables, shell.matched, shell.with_gaps
            except ShellError as error:
                return error.message

        def by_stages(shell, written=written):
            return [patterns.matches(stages.pattern(shell, written), each) for each in FILES]

        matches = compiled.matcher(before, written)
        assert outcome(compiled.fields(before, [written])) == outcome(partial(stages.fields, words=[written])), source
        assert outcome(compiled.text(before, written)) == outcome(partial(stages.text, word=written, kind=Kind.WRITTEN))
        assert outcome(lambda shell, test=matches: [test(shell, each) for each in FILES]) == outcome(by_stages), source


@pytest.mark.parametrize("run", ["a", "?", "[ab]"])
def test_many_stars_do_not_make_matching_run_away(run):
    pattern, text = f"*{run}" * 60 + "*c", "a" * 20_000
    assert not patterns.matches(pattern, text)
    assert patterns.matches(pattern, text + "c")
    assert {patterns.trim(text, operator, pattern) for operator in ["#", "##", "%", "%%"]} == {text}


def test_brackets_that_never_close_are_plain():
    assert patterns.matches("[ab]" + "[" * 200_000, "a" + "[" * 200_000)


def test_a_trace_shows_the_words_at_each_stage(folder):
    script = """x='a  b*' n=2; : $x"${x%% *}$n" ${u:-[b]} $(($n + 1))"""
    subprocess.run([*ESTHER, "--trace", "../steps.json", "-c", script], cwd=folder / "files", check=True)
    steps = json.loads((folder / "steps.json").read_text())["steps"]
    assert [f"{step['rule']}: {step['detail']}" for step in steps if step["phase"] == "expand"][1:] == [
        'parameter: : «a  b*»"${x%% *}$n" ${u:-[b]} $(($n + 1))',
        'remove suffix: : «a  b*»"a""$n" ${u:-[b]} $(($n + 1))',
        'parameter: : «a  b*»"a2" ${u:-[b]} $(($n + 1))',
        'field splitting: : a b*"a2" ${u:-[b]} $(($n + 1))',
        'pathname expansion: : a b*"a2" ${u:-[b]} $(($n + 1))',
        'default value: : a b*"a2" [b] $(($n + 1))',
        'field splitting: : a b*"a2" [b] $(($n + 1))',
        'pathname expansion: : a b*"a2" "b" $(($n + 1))',
        'parameter: : a b*"a2" "b" $(("2"" + 1"))',
        'arithmetic: : a b*"a2" "b" «3»',
        'field splitting: : a b*"a2" "b" 3',
        "quote removal: [:] [a] [b*a2] [b] [3]",
    ]


def test_nested_groups_take_no_exponential_time():
    assert not patterns.matches("*(*(*(a|aa)))b", "a" * 60)
    assert patterns.matches("@(" * 50 + "a" + ")" * 50, "a")
    assert not patterns.matches("@(" * 5000 + "a" + ")" * 5000, "a")
