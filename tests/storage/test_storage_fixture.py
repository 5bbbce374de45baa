"""A store, a file and an export of each released format, which every later release must open whole."""

import shutil

import pytest
from storage_kit import FIXTURES, contents, store_command
from support.shells import Shell

FIXTURE = FIXTURES / "store-v1"
EXPECTED = {
    "(length people, last people)": '(9,{name = "Ada", born = 1815, score = Just 0.5})',
    "scalars": '(1267650600228229401496703205376,-0.0,"é\\n",True)',
    "closure 8": "50",
    "primes !! 120": "661",
    "take 3 (sieve [3..])": "[3,4,5]",
    "ring !! 1000": "2",
    "1 </> 2 * 2 </> 3": "143",
    "case tree of Node _ label _ -> label": '"root"',
    "bothSizes tree (Node (Node Leaf 1 Leaf) 2 Leaf :: Tree Int)": "3",
    "sizeOf tree": "1",
    "case packed of (f :: A.a: a -> a) -> f 7": "7",
    "rate": "2",
}


def shown(lines):
    shell = Shell()
    return {line: shell(line).rpartition(" :: ")[0].partition(" :: ")[0] for line in lines}


def test_the_store_opens_whole(home):
    shutil.copytree(FIXTURE / "store", home, dirs_exist_ok=True)
    assert store_command("gc").out.startswith("Removed 0 objects")
    assert store_command("check").status == 0
    assert shown(EXPECTED) == EXPECTED
    for name in "rate", "gone", "adder":
        assert store_command("undo", name).status == 0
    assert shown(["(rate, gone, adder 1 2)"]) == {"(rate, gone, adder 1 2)": '(1,"was here",3)'}
    assert store_command("undo", "rate", "--to", 3).status == 0
    assert shown(["rate"]) == {"rate": "3"}


def test_the_export_gives_the_same_names(home):
    assert store_command("import", FIXTURE / "names.export").status == 0
    assert contents(home / "home").keys() == contents(FIXTURE / "store" / "home").keys()
    assert shown(EXPECTED) == EXPECTED


@pytest.mark.parametrize("variants", ["Leaf | Node (Tree b) b (Tree b)", "Node (Tree b) b (Tree b) | Leaf"])
def test_the_file_needs_no_store(shell, variants):
    shell(f":: Tree b = {variants}")
    shell(f'(t, f, ps) <- (load "{FIXTURE}/whole.dyn" :: IO (Tree String, Int -> Int, [Int]))')
    assert shell("(t, f 0, hd ps)") == '(Node Leaf "root" Leaf,42,547) :: (Tree String, Int, Int)'
