"""Compiled code is kept between processes that import LTr, and nothing depends on its being there or being whole."""

from support.shells import esther

IMPORT = "-c", "import LTr"
LINE = "-c", 'toString (parseTerm "(abs (bool.) (b)(pair b b))")'
SHOWN = '"(abs (bool.) (b)(pair b b))" :: String\n', "", 0


def cached(home):
    return {path: path.stat().st_ino for path in (home / "cache").glob("code-*")}


def test_code_is_reused_and_made_again_when_it_is_damaged_or_missing(home):
    assert esther("-c", "sum [1..9]").status == 0
    assert esther("--dry-run", *IMPORT, *LINE).out == SHOWN[0]
    assert not cached(home)

    assert [esther(*IMPORT, *LINE) for _ in range(2)] == [SHOWN, SHOWN]
    files = cached(home)
    assert len(files) > 10
    assert esther(*IMPORT, *LINE) == SHOWN
    assert cached(home) == files

    paths = sorted(files)
    for path in paths[::4]:
        path.unlink()
    for path in paths[1::4]:
        path.write_bytes(path.read_bytes()[:-9])
    paths[2].write_bytes(paths[3].read_bytes())
    assert esther(*IMPORT, *LINE) == SHOWN


def test_a_thunk_of_cached_code_is_saved_and_runs_without_the_cache(home):
    numbers = 'map toString (iterate (\\t -> Op "s" [t]) (Var "n"))'
    for _ in range(2):
        assert esther(*IMPORT, "-c", f"{numbers} >> numbers").status == 0
    assert cached(home)
    assert esther("-c", "size (numbers !! 150)") == ("601 :: Int\n", "", 0)
