"""Whatever consumes a list lets go of the part that it has passed.

Python keeps an argument alive until its call returns, so the source hands lists on with `(x, x := None)[0]`. No helper
can do that, as a function cannot clear its caller's variable. Instead, each case here consumes `numbers`, whose end
counts the nodes (cells, closures and thunks) that are still in memory, and notes the functions that are active. Every
function that uses the idiom must be active in some case: if yours is not, add a line that consumes a list through it.
"""

import ast
import json
import sys
from pathlib import Path

from support import cell_probe
from support.shells import command, esther
from support.terminal import Terminal

from esther import save

ROOT = Path(__file__).resolve().parents[2]
SHORT, LONG = 4000, 250_000
"""A result is kept as `it` until its output is long."""
MOST_NODES = SHORT // 2

DEFINITIONS = r"""
numbers n = [1..n] ++ probe (if (n > 0) report "")
// The optimiser cannot see through `last`, so a closure or thunk of each of these really holds its list.
consume :: [Int] -> IO UNIT
consume = last [mapM_ pure]
consumeInWorld = last [\ns world -> snd (runIO (consume ns) world)]
summarise = last [\ns -> consume ns >>| pure ["done"]]
give :: [String] -> IO [String]
give = last [pure]
always :: (IO UNIT) Path -> IO UNIT
always = last [const]
lengthOf :: [Int] -> Int
lengthOf = last [length]
count :: Int [Int] -> Int
count !n [] = n
count n [_:ns] = count (n + 1) ns
:: Tag = Tag Int
instance == Tag where (==) (Tag a) (Tag b) = a == b
instance < Tag where (<) (Tag a) (Tag b) = a < b
lengthLater :: [Int] -> Maybe Int
lengthLater = last [\ns -> Just (length ns)]
"""
NUMBERS = f"(numbers {SHORT})"
TEXTS = f"(map toString {NUMBERS})"
CONSUME = f"(consume {NUMBERS})"
STREAM = f"concatStreams [getPid |> \\p -> numbers (if (p > 0) {SHORT} 0)]"
FED = f"(give {TEXTS} |> $(wc -l))"
FED_BY_ACTION = f"(summarise {NUMBERS} |> $(cat))"

LINES = [
    CONSUME,
    f"result <- {CONSUME}",
    f"consumeInWorld {NUMBERS}",
    f"result <- {FED_BY_ACTION}",
    f"lengthOf {NUMBERS}",
    f"count 0 (last [{NUMBERS}])",
    f"lengthLater {NUMBERS}",
    f"numbers {LONG}",
    f"{NUMBERS} == [1..{SHORT}]",
    f"[1..{SHORT}] == {NUMBERS}",
    f"{NUMBERS} < [1..{SHORT}]",
    f"[1..{SHORT}] < {NUMBERS}",
    f"(Tag 1, {NUMBERS}) < (Tag 1, [1..{SHORT}])",
    f"map Tag {NUMBERS} < map Tag [1..{SHORT}]",
    f"{{a = map Tag {NUMBERS}, b = 1}} == {{a = map Tag [1..{SHORT}], b = 1}}",
    f"size (toString {NUMBERS})",
    f"size (fromChars (map (\\_ -> 'a') {NUMBERS}))",
    f'size (join "," {TEXTS})',
    f'writeLines "file" {TEXTS}',
    f'appendLines "file" {TEXTS}',
    f'writeChunks "file" (map (\\_ -> fromHex "00") {NUMBERS})',
    f'writeJson "file.json" {NUMBERS}',
    f'write "file.jsonl" {NUMBERS}',
    f"topBy 3 id {NUMBERS}",
    f"topBy 3 (\\n -> (n rem 3, n)) {NUMBERS}",
    f"take 3 (sortOn id {NUMBERS})",
    f"countBy isEven {NUMBERS}",
    f"joinOn id id {NUMBERS} [1]",
    f"describe {NUMBERS}",
    f'writeCsv "file.csv" (map (\\n -> {{a = {{n}}}}) {NUMBERS})',
    f"plot {NUMBERS}",
    f"histogram {NUMBERS}",
    f"try {CONSUME}",
    f"finally {CONSUME} (pure 1)",
    f"timeout 600 {CONSUME}",
    f"withTempDir (always {CONSUME})",
    f'runFlow (primIO "consume" (\\n -> consume (numbers n))) {SHORT}',
    FED,
    f"run {FED}",
    f"capture {FED}",
    FED_BY_ACTION,
    f"withSecretEnv [] {CONSUME}",
    f'withSecretHeaders "http://127.0.0.1" [] {CONSUME}',
    f"{FED_BY_ACTION} |> length",
    f"linesOf {FED_BY_ACTION}",
    f"bytesOf {FED_BY_ACTION}",
    f'at "localhost" (\\ns -> numbers (hd ns)) [{SHORT}] |> length',
    f'{NUMBERS} |> at "localhost" (\\ns -> [length ns])',
    f'{STREAM} |> \\ns -> on "localhost" (consume ns)',
    f'{STREAM} |> \\ns -> onEach ["localhost"] (consume ns)',
    f'{STREAM} |> \\ns -> rolling 1 ["localhost"] (consume ns)',
    f"atOnce 1 {CONSUME}",
    f'withCwd "." {CONSUME}',
    f"dryRun {CONSUME}",
    f"drain {NUMBERS}",
    f"fst savedCounters {NUMBERS}",
    f"snd savedCounters {NUMBERS}",
    f"drainIO {NUMBERS}",
    f"callBack consume {SHORT} report",
    f"passGenerator length {SHORT} report",
]
CASES = [
    *[("value", line) for line in LINES],
    ("raw", f"numbers {LONG}"),
    ("raw", f"[numbers {LONG}]"),
    ("raw", f"Just (numbers {LONG})"),
    ("python", CONSUME),
    ("json", f"numbers {LONG}"),
    ("terminal", f"numbers {LONG}"),
    ("terminal", f"Just (numbers {LONG})"),
    ("script on a terminal", f"getPid >>= \\pid -> pure (numbers (if (pid > 0) {SHORT} 0))"),
]


def run(output, line):
    if "terminal" not in output:
        from_python = [sys.executable, "-c", f"import esther; esther.evaluate({line!r})"]
        outcome = command(from_python) if output == "python" else esther("--out", output, "-c", line)
        assert outcome.status == 0, f"{line}\n{outcome.err}"
        return
    Path("script.est").write_text(f"Start = {line}")
    arguments = ["-c", line] if output == "terminal" else ["script.est"]
    with Terminal(*arguments, env={"ESTHER_ROWS": "0"}, prompt=None) as terminal:
        terminal.child.read()  # Drawing all that on the test's screen would take long.
        assert terminal.child.wait() == 0, line


def install_probe():
    """Return a function that runs a case, and gives the most nodes that were in memory and the active functions."""
    report = Path("report").resolve()
    for plugin in "probe", "drain", "drainIO", "counters", "callBack", "passGenerator":
        save(plugin, getattr(cell_probe, plugin))
    run("value", f'report = "{report}"{DEFINITIONS}')
    run("value", "counters 0 >> savedCounters")

    def measure(output, line):
        report.write_text("")
        run(output, line)
        notes = [json.loads(note) for note in report.read_text().splitlines()]
        assert notes, f"{line} does not reach the end of its list"
        return max(note["nodes"] for note in notes), {tuple(each) for note in notes for each in note["active"]}

    return measure


def users_of_the_idiom(node, name=()):
    """Yield the qualified name of the function around each `(x, x := ...)`."""
    match node:
        case ast.Tuple([ast.Name(first), ast.NamedExpr(ast.Name(second))]) if first == second:
            yield ".".join(name[:-1])
        case ast.FunctionDef():
            name = (*name, node.name, "<locals>")
        case ast.ClassDef():
            name = (*name, node.name)
    for child in ast.iter_child_nodes(node):
        yield from users_of_the_idiom(child, name)


def test_the_probe_sees_a_list_that_is_held(home):
    nodes, _ = install_probe()("value", f"let xs = {NUMBERS} in sum xs + length xs")
    assert nodes >= SHORT


def test_no_consumer_holds_on_to_its_list(home):
    measure = install_probe()
    results = {case: measure(*case) for case in CASES}
    assert {case: nodes for case, (nodes, _) in results.items() if nodes > MOST_NODES} == {}

    users = {
        (str(path), name)
        for package in ("esther", "famke", "store")
        for path in (ROOT / package).rglob("*.py")
        if ":=" in (source := path.read_text())
        for name in users_of_the_idiom(ast.parse(source))
    }
    assert users
    assert sorted(users.difference(*[active for _, active in results.values()])) == []
