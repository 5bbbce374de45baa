"""Tables, streams, charts and progress, on a real terminal."""

import math
import os
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from support.shells import esther
from support.terminal import ENTER, Terminal, ctrl

from esther.effects.progress import BYTES, Task
from esther.formats import charts
from esther.runtime.library_types import MAP
from esther.runtime.order import map_of
from esther.session.output.colours import Palette
from esther.shell.screen.progress_line import progress_line
from esther.shell.screen.table import Table
from esther.shell.screen.units import show_size
from store.model.types import HIDDEN, INT, STRING, Row, applied
from store.model.values import constructor

PLAIN = Palette(has_colour=False)
FINITE = st.floats(allow_nan=False, allow_infinity=False)


def started(*lines, columns=80, **env):
    arguments = [word for line in lines for word in ("-c", line)]
    return Terminal(*arguments, columns=columns, rows=60, env={"TZ": "UTC", **env}, prompt=None)


def shown(*lines, status=0, **options):
    with started(*lines, **options) as terminal:
        assert terminal.wait_for_exit() == status, terminal.text()
        return terminal.text().split("\n")


def gate(name="gate"):
    """Make a pipe, and return a function that lets its reader go on."""
    os.mkfifo(name)
    return lambda text="\n": Path(name).write_text(text)


def test_files_are_a_table_with_readable_sizes_and_local_times(home):
    for name, size in ("a.txt", 5), ("big", 1536):
        Path(name).write_bytes(bytes(size))
        os.utime(name, (1700000000, 1700000000))
    assert shown('ls "." |> map (\\f -> {name = f.name, size = f.size, modified = f.modified})', TZ="JST-9") == [
        "name      size  modified",
        "─────  ───────  ───────────────────",
        "a.txt      5 B  2023-11-15 07:13:20",
        "big    1.5 KiB  2023-11-15 07:13:20",
        "2 rows :: [{name :: String, size :: Int, modified :: Time}]",
    ]


def test_cells_of_every_kind(home):
    rows = "[{name = n, size = 42, day = fromEpoch 0, m, r = 1.0 / 3.0, deep = {xs = [1]}} \\\\ (n, m) <- pairs]"
    assert shown('let pairs = [("shoe", Just 7), ("", Nothing)]', rows, TZ="EST5")[1:5] == [
        "name  size  day         m         r  deep.xs",
        "────  ────  ──────────  ─  ────────  ───────",
        "shoe    42  1970-01-01  7  0.333333  [1]",
        "        42  1970-01-01  -  0.333333  [1]",
    ]


def test_a_late_key_of_a_map_gets_a_column():
    table = Table(PLAIN, Row((("id", INT), ("m", applied(MAP, STRING, INT)))))
    drawn = [table.draw([table.item({"id": 1, "m": map_of([(key, 2)])})], 80, is_whole=False) for key in "bba"]
    lines = [line.split() for line in "".join(drawn).split("\n") if line and "─" not in line]
    assert lines == [["id", "b"], ["1", "2"], ["1", "2"], ["id", "a", "b"], ["1", "2", "-"]]


def test_sizes_read_as_the_library_writes_them(home):
    sizes = [-2048, 0, 1023, 1024, 1048524, 1048525, 10**9, 2**60, 2**75]
    printed = esther("--out", "raw", "-c", f"map showSize [{', '.join(f'({size})' for size in sizes)}]")[0]
    assert printed.splitlines() == [show_size(size) for size in sizes]


def test_columns_with_no_room_are_named(home):
    lines = shown("[{" + ", ".join(f"c{n} = 1234567890" for n in range(9)) + "}]")
    assert lines[2].split() == ["1234567890"] * 6
    assert "no room for 3 columns: c6, c7, c8" in lines


@given(st.data(), st.lists(st.text(max_size=30), min_size=1, max_size=12, unique=True), st.integers(1, 200))
def test_a_table_fits_and_holds_nothing_that_a_terminal_obeys(data, names, width):
    text = st.text(max_size=60) | st.text("日本 語😀e\u0301\n", max_size=60)
    field = text | st.integers() | st.floats() | text.map(lambda each: (constructor("Ok", 1), each))
    table = Table(PLAIN, HIDDEN)
    for _ in range(2):
        drawn = table.draw([table.item({name: data.draw(field) for name in names})], width, is_whole=False)
        assert all(cell_len(line) <= width and line.isprintable() for line in drawn.split("\n"))


def test_data_and_headers_stay_text(home):
    Path("t.csv").write_text('[bold]a\x1b[2J,b\n"[red]x[/red] \x1b]0;t\x07",":smile:\r\x9b"\n')
    with started('open "t.csv"', '"one\\n\\ttwo\\x1b[2J"', NO_COLOR="1") as terminal:
        assert terminal.wait_for_exit() == 0
        assert not re.search(b"\x1b|\x07|\xc2\x9b", terminal.received)
        lines = terminal.text().split("\n")
    assert lines[0].split() == ["[bold]a\\x1b[2J", "b"]
    assert lines[2] == "[red]x[/red] \\x1b]0;t\\x07  :smile:\\r\\x9b"
    assert lines[-3:] == ["one", "        two\\x1b[2J", ":: String"]


@pytest.mark.parametrize(("setting", "colours"), [("", ("cyan", "red")), ("1", ("default", "default"))])
def test_colour_follows_no_color(home, setting, colours):
    with started("[{n = 17}]", "1 / 0", NO_COLOR=setting) as terminal:
        assert terminal.wait_for_exit() == 1
        assert (terminal.cell("17").fg, terminal.cell("Division").fg) == colours


def test_small_results_look_as_they_do_anywhere(home):
    lines = ["[1,2]", '["a","b"]', "{n = 1}", "tl [{n = 1}]", '"a\\tb"']
    assert shown(*lines) == esther(*[word for line in lines for word in ("-c", line)])[0].splitlines()


def test_an_array_of_records_is_a_table(home):
    assert shown("{{n = 1}, {n = 2}}") == ["n", "─", "1", "2", "2 rows :: {{n :: Int}}"]


def test_only_a_terminal_gets_tables_and_cuts(home):
    assert esther("-c", "[{n = 1}]")[0] == "[{n = 1}] :: [{n :: Int}]\n"
    assert esther("-c", "[1..5000]")[0].endswith(",5000] :: [Int]\n")
    with Terminal("--out", "csv", "-c", "[{n = 1}]", prompt=None) as terminal:
        assert (terminal.wait_for_exit(), terminal.text()) == (0, "n\n1")


def test_a_shell_on_another_host_fits_this_terminal(home):
    line = '[{text = repeatText 99 "x"} \\\\ _ <- [1..]]'
    with Terminal("--host", "localhost", "-c", line, columns=90, prompt=None) as terminal:
        assert terminal.wait_for_exit() == 0
        assert "x" * 89 + "…" in terminal.lines()
        assert terminal.cell("... more").fg == "brown"


def test_rich_is_loaded_only_for_what_needs_it(home):
    for line, is_loaded in ("1 + 1", False), ("[{n = 1}]", True):
        with started(line, PYTHONPROFILEIMPORTTIME="1") as terminal:
            terminal.wait_for_exit()
            assert (b" rich.cells" in terminal.received) == is_loaded


def test_an_endless_list_is_cut_off_and_it_goes_on(home):
    with Terminal(rows=100) as terminal:
        terminal.enter("[1..]")
        assert "1000,...] :: [Int]... more: `drop 1000 it` goes on" in "".join(terminal.lines())
        terminal.enter("export ESTHER_ROWS=2")
        terminal.enter("[{n} \\\\ n <- drop 1000 it]")
        terminal.enter("it !! 5000")
        assert "{n = 6001} :: {n :: Int}" in terminal.lines()
        assert "the first 2 rows :: [{n :: Int}]" in terminal.lines()


def test_endless_data_is_cut_off_wherever_it_is(home):
    lines = shown("(0, [1..])", "[{xs = [1..]}]", "let ones = [1 : ones]", "ones", ESTHER_ROWS="3")
    assert lines[0] == "(0,[1,2,3,...]) :: (Int, [Int])"
    assert lines[1].startswith("... stands for more")
    assert any(line.startswith("[1,2,3,4,") and line.endswith("…") for line in lines)
    assert lines[-2] == "[1,1,1,...] :: [Int]"


def test_each_cut_says_how_to_see_more(home):
    lines = shown("[[1..]]", "[1..] >> naturals", ESTHER_ROWS="2")
    assert lines[:2] == ["[[1,2,...]] :: [[Int]]", "... stands for more; `export ESTHER_ROWS=0` lifts the limit"]
    assert lines[-1] == "... more: `drop 100 it` goes on; `it` shows more"


def test_a_file_that_is_cut_off_is_all_in_it(home):
    Path("f").write_text("a line of some length\n" * 9000)
    lines = shown('readLines "f"', "length it", ESTHER_ROWS="2")
    assert lines[2] == "the first 2 lines :: [String]"
    assert lines[3].startswith("... 8,998 more")
    assert lines[4] == "9000 :: Int"


def test_a_source_that_is_stopped_does_not_end_early_in_it(home):
    Path("f").write_text("y\n" * 300_000)
    lines = shown('readLines "f"', "println (take 2 it)", "length it", ESTHER_ROWS="1", status=1)
    assert lines[2].startswith("... more, unread")
    assert lines[3:5] == ['["y","y"]', "*** A source is read after its pipeline has ended ***"]


def test_a_slow_source_is_shown_as_it_comes_and_not_cut_off(home):
    go_on = gate()
    with started("sh -c 'seq 3; cat gate' |> map (\\text -> {text, n = size text})", ESTHER_ROWS="2") as terminal:
        terminal.wait_until(lambda: re.search(r"^3 +1$", terminal.text(), re.MULTILINE))
        go_on("a row that is much wider\n")
        assert terminal.wait_for_exit() == 0
        assert re.search(r"\ntext +n\n─+  ─+\na row that is much wider +24\n4 rows ", terminal.text())


def test_a_followed_file_is_not_cut_off(home):
    Path("log").write_text("old\n" * 5)
    with started('followFromStart "log"', ESTHER_ROWS="2") as terminal:
        terminal.wait_for("old\n" * 4 + "old")
        with open("log", "a") as log:
            log.write("new\n")
        terminal.wait_for("new")
        terminal.send(ctrl("c"))
        assert terminal.wait_for_exit() == 130


def test_rows_before_a_failure_are_kept(home):
    lines = shown("[{n = 6 / d} \\\\ d <- [1, 0]]", status=1)
    assert [line.strip() for line in lines[2:]] == ["6", "*** Division by zero ***"]


def test_hosts_show_progress_and_then_a_table(home):
    go_on = gate()
    with started('onAll ["localhost", "nowhere"] $(cat gate)') as terminal:
        terminal.wait_until(lambda: re.fullmatch(r"onAll  ━{12}─{12}  1/2 hosts  \d+s  localhost", terminal.text()))
        go_on("one\ntwo\n")
        assert terminal.wait_for_exit() == 1
        lines = terminal.text().split("\n")
    assert lines[0] == "host       result"
    assert lines[2:4] == ["localhost  one", "           two"]
    assert lines[4].startswith('nowhere    Err: There is no host named "nowhere"')


def test_progress_gives_way_to_output_and_to_ctrl_c(home):
    Path("big").write_text("line\n" * 100_000)
    go_on = gate()
    with Terminal() as terminal:
        terminal.send('readLines "big" |> \\ls -> println (hd ls) >>| readFile "gate" >>= printText >>| sleep 600.0')
        terminal.send(ENTER)
        terminal.wait_until(lambda: re.search(r"\nline\nbig  ━+─+  64.0 KiB/488.3 KiB  \d+s$", terminal.text()))
        go_on("between\n")
        terminal.wait_for("line\nbetween\nbig  ━")
        terminal.send(ctrl("c"))
        terminal.wait_for("Interrupted")
        terminal.wait_for_prompt()
        assert "KiB" not in terminal.text()


def test_a_copy_shows_progress(home):
    with open("source", "wb") as source:
        source.truncate(1 << 30)
    os.mkfifo("target")
    with started('cp "source" "target"') as terminal, open("target", "rb", buffering=0) as target:
        bar = r"source  [━─]+  [\d.]+ [KM]iB/1.0 GiB  \d+s"
        terminal.wait_until(lambda: target.read(1 << 16) and re.fullmatch(bar, terminal.text()))
        while target.read(1 << 20):
            pass
        assert (terminal.wait_for_exit(), terminal.text()) == (0, "")


def test_reals_stand_in_line_at_the_point(home):
    lines = shown("[{x = Just r, n = 1} \\\\ r <- [1.5, -100.25, 0.125]] ++ [{x = Nothing, n = 2}]")
    assert lines[2:6] == ["   1.5    1", "-100.25   1", "   0.125  1", "       -  2"]


def test_progress_keeps_off_a_terminal_that_others_are_using(home):
    Path("big").write_text("line\n" * 100_000)
    open_gate = gate()

    def outlast_the_delay(terminal, output):
        """A shell that starts later shows its progress, so this one has had longer than it needs."""
        terminal.wait_for(output)
        with started('readLines "big" |> \\_ -> sleep 600.0') as witness:
            witness.wait_for("big  ─")
        open_gate()
        assert terminal.wait_for_exit() == 0

    with started('readLines "big" |> \\_ -> do { printText "a"; readFile "gate"; printText "b" }') as terminal:
        outlast_the_delay(terminal, "a")
        assert terminal.text() == "ab"
    with started("""readLines "big" |> sh -c 'echo begun; read _ < gate; wc -l'""") as terminal:
        outlast_the_delay(terminal, "begun")
        assert terminal.received.endswith(b"begun\r\n100000\r\n")
    with started('readLines "big" |> \\_ -> do { $(env printf unfinished); sleep 600.0 }') as terminal:
        terminal.wait_for("unfinished\nbig  ─")


@given(st.text(), st.none() | st.integers(0, 10**12), st.integers(0, 10**12), st.integers(1, 200))
def test_a_line_of_progress_fits(label, total, done, width):
    line = progress_line(Task(label, total, BYTES, done), 3.0, width, PLAIN)
    assert line.isprintable()
    assert cell_len(line) <= width


def test_charts_are_as_wide_as_the_terminal(home):
    lines = shown("plot [0, 10]", 'histogram ["1", "2", "2", "x"]', columns=30)
    assert (lines[0][:4], lines[7][:4], lines[14][:4]) == ("10 ┤", " 5 ┤", " 0 ┤")
    assert (len(lines[0]), lines[14][4] != " ") == (29, True)
    assert lines[15:] == [
        "   └" + "─" * 25,
        "    0" + "1".rjust(24),
        "1 1 │" + "█" * 12,
        "2 2 │" + "█" * 24,
        "(1 left out: missing, infinite",
        " or not a number)",
    ]


def test_charts_of_nothing(home):
    assert esther("-c", "plot []", "-c", "histogram []") == ("(nothing to draw)\n" * 2, "", 0)


def test_a_spike_among_many_points_is_seen():
    ys = [float(n == 54_321) for n in range(100_000)]
    assert len(charts.plot(list(map(float, range(len(ys)))), ys, 80, 9)[0].partition("┤")[2].strip()) == 1


def test_a_number_on_an_edge_is_in_the_bin_that_starts_there():
    lines = charts.histogram([0.1, 0.3, 0.3, 0.55], 80)
    assert [line.partition(" │")[0] for line in lines][1:3] == ["[0.2, 0.3) 0", "[0.3, 0.4) 2"]


@given(st.lists(st.tuples(FINITE, FINITE), min_size=1), st.booleans())
def test_any_finite_numbers_can_be_drawn(points, is_sorted):
    xs, ys = zip(*(sorted(points) if is_sorted else points), strict=True)
    drawn, bars = charts.plot(xs, ys, 80, 9), charts.histogram(ys, 80)
    assert re.search("[\u2801-\u28ff]", "".join(drawn))
    assert sum(int(line.partition(" │")[0].split()[-1]) for line in bars) == len(ys)
    assert max(map(len, drawn + bars)) <= 80


def test_neighbouring_reals_are_told_apart():
    assert [line.count("█") > 0 for line in charts.histogram([0.1, math.nextafter(0.1, 1)], 80)] == [True, True]
