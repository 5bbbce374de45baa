"""Random nests of control flow, with and without errexit, must print and end as they do in dash."""

import random
import shutil
import subprocess

import pytest
from support.shells import ESTHER

LEAVES = ["true", "false", "echo $?", "echo $?", "(exit 3)", "x=$(exit 4)", "x=1", "set -e", "set +e", "exit 6"]
FORMS = [
    "{ A; B; }", "{ A; B; }", "{ A && B; }", "{ A || B; }", "{ ! A; }", "( A; B )", "{ A | cat; }", "{ : | A; }",
    "if A; then B; fi", "if A; then B; else C; fi", "case a in b) A;; a) B;; esac", "{ A; } 3>&1",
    "for i in 1 2; do LOOP; LOOP; done", "while A; do LOOP; break 1; done", "{ fN() { BODY; BODY; }; fN; }",
    "{ x=$(A; B); echo $? $x; }", "( trap 'echo trap $?' EXIT; A )", "{ { A; } & wait $!; }",
]  # fmt: skip


def command(chance, depth, extra=()):
    if not depth or chance.random() < 0.2:
        return chance.choice([*LEAVES, *extra, *extra])
    form = chance.choice(FORMS).replace("fN", f"f{depth}")
    inherited = extra if form.startswith(("if", "case", "{ A; B", "{ A &", "{ A ||")) else ()
    holes = {"A": inherited, "B": inherited, "C": inherited, "BODY": ("return", "return 5"), "LOOP": ("break",)}
    words = form.replace(";", " ; ").replace(" ;  ; ", " ;; ").replace("(A", "( A").replace("B)", "B )").split()
    return " ".join(command(chance, depth - 1, holes[word]) if word in holes else word for word in words)


@pytest.mark.skipif(not shutil.which("dash"), reason="needs the package dash")
@pytest.mark.parametrize("seed", range(2))
def test_control_flow_is_that_of_dash(seed):
    chance = random.Random(seed)
    lines = [f"( {chance.choice(['set -e', ':'])}; {command(chance, 3)}; echo end $? )" for _ in range(100)]
    script = "".join(f"{line}; echo status $?; echo ==\n" for line in lines)
    ours, theirs = (
        subprocess.run(shell, input=script, capture_output=True, text=True, check=True, timeout=120).stdout
        for shell in ([ESTHER, "sh"], ["dash"])
    )
    results = zip(lines, ours.split("==\n")[:-1], theirs.split("==\n")[:-1], strict=True)
    assert [result for result in results if result[1] != result[2]] == []
