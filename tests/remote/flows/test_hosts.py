"""`runFlowOn` with real hosts on loopback: where parts run, what they give, and how they stop."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support.processes import eventually, is_running
from support.shells import ESTHER, esther

from esther.remote.flows.stream_transport import OutStream, Tee
from store.model.values import make_list

WHERE = '(primIO "where" (\\n -> hostName |> \\h -> h <+ (n :: Int)))'
INC, HERE = '(prim "inc" ((+) 1))', 'runFlowOn ["localhost", "localhost"]'
TOTAL = '(prim "sum" (\\xs -> sum (xs :: [Int])))'


def holding(folder):
    """A step that starts a program, leaves its number in `pid`, and never ends."""
    return f"""(primIO "hold" (\\n -> run $(sh -c 'echo $$ > {folder}/pid; exec sleep 300') >>| pure (n + 0)))"""


def once_held(folder, action):
    awaited = f"$(sh -c 'until test -s {folder}/pid; do sleep 0.01; done')"
    return f'(primIO "bad" (\\n -> run {awaited} >>| {action} >>| pure (n + 0)))'


def held(folder):
    eventually(lambda: (folder / "pid").exists() and (folder / "pid").read_text())
    return int((folder / "pid").read_text())


def test_parts_go_to_the_hosts_in_turn(shell, node):
    node("a"), node("b")
    shell(f"w = {WHERE}")
    for flow, given, expected in [
        ("w *** w *** w", "(1, (2, 3))", '("a1",("b2","a3"))'),
        ("w &&& w", "1", '("a1","b1")'),
        ("constructAll [w, w, w]", "1", '["a1","b1","a1"]'),
        ("productAll [w, w]", "[1, 2]", '["a1","b2"]'),
        ("each w", "[1..5]", '["a1","b2","a3","b4","a5"]'),
        ("each (w &&& w)", "[1, 2]", '[("a1","b1"),("b2","a2")]'),
        ("each (w *** w >>> concatFlow) &&& constFlow 0", "[(1, 2), (3, 4)]", '(["a1b2","b3a4"],0)'),
        ("constFlow 0 &&& each w", "[1..3]", '(0,["b1","a2","b3"])'),
        (f"w &&& ({INC} >>> labelLeft >>> (w &&& w) ||| (w &&& w))", "1", '("a1",("b2","a2"))'),
        ("constFlow 0 &&& (w &&& idFlow >>> idFlow *** (w &&& w))", "1", '(0,("b1",("a1","b1")))'),
        (
            'while (project1 >>> prim "new" ((==) "")) ((constFlow 1 >>> w) *** (constFlow 2 >>> w))',
            '("", "")',
            '("a1","b2")',
        ),
        ('each (primIO "whole" (runFlow (w &&& w)))', "[1, 2]", '[("a1","a1"),("b2","b2")]'),
    ]:
        assert shell(f'runFlowOn ["a", "b"] ({flow}) {given}').startswith(f"{expected} ::")


@pytest.mark.parametrize(
    ("flow", "given"),
    [
        (INC, "1"),
        (f"each {INC}", "[]"),
        (f"each {INC}", "[1]"),
        (f"each {INC} >>> {TOTAL}", "[1..40000]"),
        (f'{TOTAL} &&& prim "length" length >>> prim "divide" (uncurry (/))', "[1..40000]"),
        (f"(each {INC} &&& each {INC}) >>> ({TOTAL} *** {TOTAL})", "[1..30000]"),
        (f"(each {INC} &&& {TOTAL}) >>> project2", "[1..30000]"),
        (f"(project1 >>> projectAt 2) &&& (project2 >>> {INC})", "([1..], 5)"),
        (f"(project1 >>> {TOTAL}) &&& (project2 >>> {TOTAL})", "([1..30000], [2..30000])"),
        (f"constFlow 1 *** {INC}", "(1 / 0, 5)"),
        (f"each ({INC} >>> constructAll [{INC}, idFlow, {INC}] >>> restFlow >>> productPower 2 {INC})", "[1..9]"),
        (f'each (label (prim "even" isEven) >>> ({INC} +|+ idFlow))', "[1..9]"),
        (f'while (project1 >>> prim "small" (\\n -> n < 4)) ({INC} *** {INC})', "(0, 9)"),
        ('prim "halves" (\\xs -> {odd = filter isOdd xs, even = Just (filter isEven xs)}) &&& idFlow', "[1..9]"),
        ("primCommand $(tr a-z A-Z) *** primCommand $(sort)", '(["a", "b"], ["d", "c"])'),
        ('each (prim "twice" (\\s -> size (s +++ s)))', '[join "" (repeatn 90000 "abcdefghij") \\\\ _ <- [1..20]]'),
        (
            'recursiveFlow "all" (\\self -> label nullFlow >>> '
            f"(idFlow ||| (((projectAt 0 >>> {INC}) &&& (restFlow >>> self)) >>> appendFlow)))",
            "[1..5]",
        ),
    ],
)
def test_it_gives_what_run_flow_gives(shell, flow, given):
    assert shell(f"{HERE} ({flow}) {given}") == shell(f"runFlow ({flow}) {given}")


def test_endless_and_slow_streams(shell):
    assert shell(f"{HERE} (each {INC}) [1..] |> take 3") == "[2,3,4] :: [Int]"
    assert shell(f"{HERE} (each {INC} &&& idFlow) [1..] |> zip |> take 2").startswith("[(2,1),(3,2)]")
    assert shell(f"{HERE} (each ({INC} &&& {INC})) [1..] |> take 2").startswith("[(2,2),(3,3)]")
    slow, sizes = "$(sh -c 'echo a; echo bc; exec sleep 300')", 'each (prim "size" (\\s -> size (s +++ "")))'
    assert shell(f"{slow} |> {HERE} ({sizes}) |> take 2") == "[1,2] :: [Int]"
    assert shell(f"{slow} |> {HERE} ({sizes} &&& idFlow) |> zip |> take 2").startswith('[(1,"a"),(2,"bc")]')


def test_a_dealt_stream_fills_the_batch_of_every_process():
    tee = Tee(make_list(range(100)), lambda _: None, is_round_robin=True)
    tee.outgoing = [OutStream(credit=50, size=4) for _ in range(3)]
    while tee.demand():
        tee.read_one()
    assert [stream.items for stream in tee.outgoing] == [[0, 3, 6, 9], [1, 4, 7, 10], [2, 5, 8, 11]]
    for stream in tee.outgoing:
        stream.items.clear()
    assert tee.demand() == 12


def test_actions_run_once_each_and_not_far_ahead(shell):
    shell('note = primIO "mark" (\\n -> appendFile "marks" (toString (n + 0) +++ "\\n"))')
    shell("mark = each note")
    for flow in "mark", "mark &&& idFlow", "mark >>> (constFlow 1 &&& constFlow 2)", f"each ({INC} &&& note)":
        shell(f"{HERE} (({flow}) >>> constFlow 0) [1..50]")
        assert sorted(map(int, Path("marks").read_text().split())) == list(range(1, 51))
        os.remove("marks")
    count = 'primIO "count" (\\_ -> readFile "marks" |> lines |> length)'
    for flow in "mark", "mark &&& idFlow":
        assert shell(f"{HERE} (({flow}) >>> {count}) [1..50]") == "50 :: Int"
        os.remove("marks")
    assert shell(f"{HERE} (mark >>> ({count} &&& constFlow 0)) [1..50]") == "(50,0) :: (Int, Int)"
    os.remove("marks")
    shell(f"{HERE} mark [1..] |> take 4 |> length")
    assert 4 <= len(Path("marks").read_text().split()) <= 10
    os.remove("marks")
    shell(f"{HERE} (each (note >>> constFlow 1 &&& constFlow 2)) [1..] |> take 4 |> length")
    assert 4 <= len(Path("marks").read_text().split()) <= 40


@pytest.mark.parametrize("shape", ["({} *** {}) (1, 2)", '(each (label (prim "one" ((==) 1)) >>> ({} ||| {}))) [1, 2]'])
def test_a_failing_part_names_itself_and_stops_the_others(shell, node, tmp_path, shape):
    node("a"), node("b")
    flow = shape.format(holding(tmp_path), once_held(tmp_path, "evaluate (1 / 0)"))
    outcome = shell.run(f'runFlowOn ["a", "b"] {flow}')
    assert outcome[1:] == ('*** The step "bad" failed on b: Division by zero ***\n', 1)
    eventually(lambda: not is_running(held(tmp_path)))


def test_failures_of_pure_parts(shell):
    outcome = shell.run(f'{HERE} (each (prim "share" ((/) 6))) [1, 2, 3, 0, 6]')
    assert outcome == ("[6,3,2\n", '*** The step "share" failed on localhost: Division by zero ***\n', 1)
    shell(f'raising = {HERE} ({INC} *** prim "up" (\\n -> raise (n + 1) + 0)) (1, 2)')
    assert shell.run("raising").err.startswith('*** From the step "up" on localhost: Exception: 3 :: Int ***\n')
    assert shell("catch raising (\\n -> pure (n, n))") == "(3,3) :: (Int, Int)"
    assert shell.run(f"{HERE} (projectAt 1 &&& idFlow) [1]").err.startswith('*** The step "projectAt 1" failed on ')
    assert "too short" in shell.run(f"{HERE} (productAll [{INC}, {INC}]) [1]").err


def test_an_exception_keeps_its_step_and_host_through_other_parts(shell, node):
    node("a")
    shell('up = prim "up" (\\n -> raise (n + 1) + 0)')
    for flow in f"each (up >>> {INC} &&& {INC})", f"(each up >>> {TOTAL}) &&& constFlow 0":
        assert (
            shell.run(f'runFlowOn ["a"] ({flow}) [1]').err == '*** From the step "up" on a: Exception: 2 :: Int ***\n'
        )


def test_missing_and_lost_hosts(shell, node, tmp_path):
    assert shell.run(f"runFlowOn [] {INC} 1").err.startswith("*** `runFlowOn` needs at least one host ***")
    unknown = shell.run(f'runFlowOn ["localhost", "nowhere"] ({INC} &&& {INC}) 1').err
    assert unknown.startswith('*** The step "inc" failed on nowhere: There is no host named "nowhere"')
    dying = once_held(tmp_path, f"run $(kill -KILL {node('a').process.pid}) >>| sleep 300")
    lost = shell.run(f'runFlowOn ["a", "localhost"] ({dying} &&& {holding(tmp_path)}) 1')
    assert lost.err.startswith('*** The step "bad" failed on a: ')
    eventually(lambda: not is_running(held(tmp_path)))


def test_ctrl_c_stops_the_parts(home, tmp_path):
    with subprocess.Popen([ESTHER, "-c", f"{HERE} ({holding(tmp_path)} &&& {INC}) 1"]) as caller:
        program = held(tmp_path)
        caller.send_signal(signal.SIGINT)
    eventually(lambda: not is_running(program))


def test_dry_runs_carry_over(home, node):
    web = node("a")
    flow = '(each (primIO "write" (\\name -> writeFile name "x"))) ["f"]'
    there = esther("--dry-run", "-c", f'runFlowOn ["a"] {flow}')
    assert (there.err.startswith("[a] dry run: write "), os.listdir(web.folder)) == (True, [])
    here = esther("--dry-run", "-c", f'{HERE} {flow} >>| readFile "f"')
    assert (here.out, os.listdir()) == ('"x" :: String\n', [])


def test_steps_outside_forks_run_on_the_first_host_but_sources_and_sinks_here(shell, node):
    first, _ = node("a"), node("b")
    shell(f"w = {WHERE}")
    shell('again = primIO "again" (\\s -> hostName |> \\h -> (s :: String) +++ h)')
    for flow, given, expected in [
        ("primCommand $(sh -c pwd)", "[]", f'["{first.folder}"]'),
        (f"{INC} >>> w >>> again", "1", '"a2a"'),
        ('while (prim "short" (\\s -> size s < 2)) again', '""', '"aa"'),
        ("w >>> (again &&& again) >>> concatFlow >>> again", "1", '"a1aa1ba"'),
        ("labelLeft >>> (w ||| (w &&& w >>> concatFlow))", "1", '"a1"'),
    ]:
        assert shell(f'runFlowOn ["a", "b"] ({flow}) {given}').startswith(f"{expected} ::")
    Path("in").write_text("x\n")
    shell("""runFlowOn ["a"] (sourceLines "in" >>> primCommand $(sh -c 'cat; pwd') >>> sinkLines "out") 0""")
    assert Path("out").read_text() == f"x\n{first.folder}\n"
    assert "nowhere" in shell.run(f'runFlowOn ["nowhere"] {INC} 1').err
