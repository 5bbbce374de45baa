"""A store, a file and an export of each released format, which every later release must open whole."""

import shutil

import pytest
from support.shells import Shell, command
from support.storage import FIXTURES, contents, store_command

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
    "levels": "fromList [(Debug,1),(Info,2),(Warning,3),(Fatal,4)]",
    "[get level levels \\\\ level <- [Debug, Info, Warning]]": "[Just 1,Just 2,Just 3]",
    "nested.seen": "setFromList [(Debug,3),(Info,2),(Fatal,1)]",
    "map (get Warning) nested.maps": "[Just 3,Just 3]",
    "jsons == setFromList [JsonArray [], JsonNull, JsonBool True, JsonInt 1]": "True",
    "map isBad (keys levels)": "[False,False,True,True]",
    "[level > Warning \\\\ (level :: Level) <- later]": "[True,False]",
    "sort [Ok 0 : replies]": "[Refused,Ok 0,Ok 1,Fatal]",
    '["a", "b"] |> loud |> hd': '"B"',
    "runFlow both 1": '(2,"1")',
    'shout "a"': '"A!"',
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
    assert store_command("import", "--trust", FIXTURE / "names.export").status == 0
    assert contents(home / "home").keys() == contents(FIXTURE / "store" / "home").keys()
    assert shown(EXPECTED) == EXPECTED


@pytest.mark.parametrize("variants", ["Leaf | Node (Tree b) b (Tree b)", "Node (Tree b) b (Tree b) | Leaf"])
def test_the_file_needs_no_store(shell, variants):
    shell(f":: Tree b = {variants}")
    shell(f'(t, f, ps) <- (load "{FIXTURE}/whole.dyn" :: IO (Tree String, Int -> Int, [Int]))')
    assert shell("(t, f 0, hd ps)") == '(Node Leaf "root" Leaf,42,547) :: (Tree String, Int, Int)'


SIZES = ":: Size = Small | Medium | Large"


@pytest.mark.parametrize("name", ["sizes.dyn", "sizes.pipe"])
def test_a_map_in_a_file_takes_the_order_of_the_type_that_is_declared_now(shell, name):
    shell(SIZES)
    shell(f'sizes <- (load "{FIXTURE / name}" :: IO (Map Size String))')
    found = shell("(keys sizes, map (flip get sizes) [Small, Medium, Large])")
    assert found.startswith('([Small,Medium,Large],[Just "s",Just "m",Just "l"])')


def test_a_script_reads_its_own_type_from_an_old_pipe(shell, tmp_path):
    script = tmp_path / "script.est"
    script.write_text(
        f"{SIZES}\nStart = (input :: IO (Map Size String)) >>= \\sizes -> println (fromJust (get Small sizes))"
    )
    assert command(["sh", "-c", f"esther {script} < {FIXTURE}/sizes.pipe"]) == ("s\n", "", 0)


def test_old_names_are_not_changed_and_mix_with_new_ones(home):
    shutil.copytree(FIXTURE / "store", home, dirs_exist_ok=True)
    shell = Shell()
    shell("put Info 20 levels >> changed")
    shell(":: Level = Quiet | Loud")
    assert store_command("gc").status == store_command("check").status == 0
    assert shown(["(elems changed, keys changed == keys levels)"]).popitem()[1] == "([1,20,3,4],True)"
    assert (home / "home" / "people").read_bytes() == (FIXTURE / "store" / "home" / "people").read_bytes()


def test_a_type_that_is_declared_again_is_the_same_type(home):
    shutil.copytree(FIXTURE / "store", home, dirs_exist_ok=True)
    Shell()(":: Tree b = Leaf | Node (Tree b) b (Tree b)")
    assert shown(['sizeOf (Node tree "x" Leaf)']).popitem()[1] == "2"
    assert "tree :: Tree String" in store_command("find", "Tree String").out
