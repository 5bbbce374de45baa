"""The commands of the transcripts, damaged: each is parsed or gets a `Problem`, within caps. None is run."""

from contextlib import suppress
from pathlib import Path

import pytest
from support import transcript
from support.fuzzing import capped, fuzz, mutated

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.session.vocabulary import Vocabulary
from esther.system import limits

PIECES = [
    *"'\"`\\$(){}[]#<>~=-,;&|@! \n\r\t\0é²٣\udcff",
    *["$(", "${", "${a:-", '$"', "$'", "{a,b}", "{1..3}", "..", "|>", "&&", "2>&1", "<<<", "time ", "; do ", "9" * 20],
]


@pytest.fixture
def parse(shell):
    workspace = shell.session.workspace
    vocabulary = Vocabulary(workspace, workspace.search_path())

    def parsed(text):
        with limits.room():
            workspace.parse(Source(text), vocabulary)

    return parsed


def test_damaged_commands(parse):
    files = [Path(__file__).parents[1] / f"transcripts/{name}.txt" for name in ("commands", "bash_day", "sh_lines")]
    steps = [step for file in files for step in transcript.parse(file.read_text(errors="surrogateescape"))]
    lines = [step.text for step in steps if step.given[0][0] == ">"]
    for line in lines:
        with suppress(Problem):
            parse(line)

    def make(chance):
        return chance.choice(("{}", "{}", "$({})")).format(mutated(chance, chance.choice(lines), PIECES))

    fuzz("typed commands", 150, make, parse, Problem, calls=3_000_000, memory=64 << 20)


@pytest.mark.parametrize(
    "text",
    [
        "echo " + "a," * 50_000,
        "echo {1..999}" + "\\a" * 3000,
        "if a; then echo " + "'|>' " * 3000 + "; fi |> id",
        'echo "' + "{ a " * 20_000 + '"',
        'echo "' + "{# a " * 20_000 + '"',
        'echo "' + '{\\"a\\": 1, ' * 30_000 + '}"',
        "echo " + '"{+ $(echo ' * 18 + ')}"' * 18,
    ],
    ids=["many parts", "parts after braces", "quoted pipes in sh", "open braces", "open arrays", "JSON", "nested text"],
)
def test_a_long_command_takes_no_quadratic_time(parse, text):
    with capped():
        parse(text)


@pytest.mark.parametrize(
    "text",
    ["echo " + "{a," * 2000 + "}" * 2000, "echo " + "${a:-" * 2000 + "}" * 2000, "echo {" + "{1..60000}," * 1000 + "}"],
    ids=["braces", "defaults", "ranges"],
)
def test_a_command_past_a_limit_is_refused_early(parse, text):
    with pytest.raises(Problem) as caught, capped(cpu_seconds=10):
        parse(text)
    assert caught.value.headline.code == "command-too-large"
