"""Names of format 1 take part in a redefinition where their uses are certain."""

import shutil

import pytest
from support.shells import Shell, command
from support.storage import FIXTURES, contents, store_command

FIXTURE = FIXTURES / "store-v1-uses"
UNCERTAIN = {
    "hidden": "its source does not give the code that was saved",
    "imported": "the `helper` that it uses is not in the store",
    "instance Loud []": "its source was not kept",
    "measured": "its source does not check",
    "withLet": "the `bonus` that it uses is not in the store",
}


@pytest.fixture(autouse=True)
def library(home):
    shutil.copytree(FIXTURE, home, dirs_exist_ok=True)


def behind():
    lines = store_command("ls", "--behind").out.splitlines()
    return [line.partition(" :: ")[0] for line in lines if not line.startswith(" ")]


def changed(home):
    before = contents(FIXTURE / "home")
    return {name for name, data in contents(home / "home").items() if before.get(name) != data}


def test_reading_changes_nothing_and_lists_what_is_behind_or_uncertain(home):
    assert command(["esther", "-c", "(report, swapped, withLet)"]) == ("(20,-9,102) :: (Int, Int, Int)\n", "", 0)
    assert behind() == ["swapped", *UNCERTAIN]
    listed = store_command("ls", "--behind").out
    assert all(reason in listed for reason in UNCERTAIN.values())
    assert not changed(home)


def test_users_follow_and_one_undo_brings_their_files_back(home):
    _, said, status = command(["esther", "-c", "rate = 3"])
    assert status == 0
    for name in UNCERTAIN:
        assert f"`{name}` may use the earlier `rate`" in said
    assert changed(home).isdisjoint({*UNCERTAIN, "other", "shadowed", "kept", "between", "swapped"})
    shell = Shell()
    for line, expected in {
        "(report, other 1, kept, summed, far 1, high, pong 1)": "(30,2,20,10,4,4,3)",
        "(early, late, hidden)": "(4,3,52)",
        "(noise, loud (Just 1), loud (Just True))": "(3,True,False)",
        "narrow": "narrow :: Int -> [Int]",
    }.items():
        assert expected in shell(line)
    assert shell('writeFile "t.csv" "n\\n5\\n" >>| total') == "15 :: Int"
    assert store_command("undo", "rate").status == 0
    assert not changed(home)


def test_a_user_that_does_not_fit_warns_and_so_do_its_users(home):
    Shell()('rate = "fast"')
    out, said, _ = command(["esther", "-c", "(report, noise)"])
    assert out == "(20,2) :: (Int, Int)\n"
    assert "`scale` still uses an earlier `rate`" in said
    assert "`class Loud` still uses an earlier `rate`" in said
    assert store_command("check").status == store_command("undo", "rate").status == 0
    assert not changed(home)


def test_removing_a_name_names_its_users_and_they_warn():
    said = store_command("rm", "scale").err
    assert "`scale` is still used by `report`" in said
    assert "`report` still uses an earlier `scale`" in command(["esther", "-c", "report"])[1]


def test_names_that_were_swapped_are_told_apart():
    assert store_command("update").status == 0
    assert Shell()("swapped") == "9 :: Int"


def test_types_classes_and_instances_are_followed():
    shell = Shell()
    shell(":: Level = Low | High | Top")
    assert shell("(loud (Alarm (same Top)), noise)") == "(False,2) :: (Bool, Int)"
    assert behind() == ["swapped", *UNCERTAIN]


def test_an_instance_that_is_added_reaches_those_that_did_without():
    shell = Shell()
    shell('instance toString Level where toString _ = "a level"')
    assert shell("named") == '"a level" :: String'
