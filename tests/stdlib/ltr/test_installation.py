"""`import LTr` installs the library, and its docs are its tests."""

import re
import shutil
from pathlib import Path

from support.shells import esther

from esther.stdlib import sources
from store.encoding.entries import Instances, ValueName
from store.names.directory import Store

TERM = ("-c", "import LTr", "-c", 'toString (parseTerm "(z.)")')
SHOWN = ('"(z.)" :: String\n', "", 0)


def test_it_is_installed_by_the_first_real_import(home):
    shutil.rmtree(home / "programs" / "LTr")
    assert esther("--dry-run", *TERM) == SHOWN
    assert esther("-c", "parseTerm").status == 2
    assert not (home / "programs" / "LTr").exists()
    assert esther(*TERM) == SHOWN
    assert Store(str(home)).stamp("LTr") == sources.fingerprint("LTr")


def test_it_is_replaced_on_upgrade_and_repaired(ltr, home):
    folder = home / "programs" / "LTr"
    (folder / ".stamp").write_text("older")
    (folder / "parseTerm").unlink()
    assert esther(*TERM) == SHOWN
    (folder / "parseTerm").write_text("damaged")
    assert "Installed LTr" in esther("store", "repair").out
    assert esther(*TERM) == SHOWN


def test_a_module_of_the_user_keeps_the_name(ltr):
    Path("LTr.est").write_text("mine = 1")
    assert esther("-c", "import LTr", "-c", "mine") == ("1 :: Int\n", "", 0)


def test_help_knows_its_names(ltr):
    assert ltr('help "readLanguage"').startswith("readLanguage :: Path -> IO Language\n  The definition in a")
    assert "A rule of inference" in ltr('help "Rule"')


def test_it_hides_no_standard_name_but_one(ltr):
    """Its paper's `select` is also Clean's name for `a.[i]`, which goes on working."""
    assert ltr("{1, 2}.[1]") == "2 :: Int"
    workspace = ltr.session.workspace
    shared = set(workspace.optional_library("LTr")) & set(workspace.library)
    assert {key for key in shared if not key.startswith("instance ")} == {"select"}


def test_every_public_name_has_a_doc_and_every_function_an_example_that_runs(ltr):
    library, examples = ltr.session.workspace.optional_library("LTr"), []
    for key in sorted(library):
        entry = library.get(key)
        summary, mark, rest = f"\n{entry.doc}".partition("\n> ")
        example = mark.lstrip() + rest
        if isinstance(entry.meaning, ValueName):
            if entry.meaning.constructor is None:
                assert summary, f"{key} has no doc"
                assert re.match(r"> .+\n.", example), f"{key} has no example"
                examples.append(example)
        else:
            assert summary or isinstance(entry.meaning, Instances), f"{key} has no doc"
    passed = "\n".join(["", *set(examples)]).count("\n> ")
    assert esther("test", "--timeout", 120, "LTr", timeout=900) == (f"{passed} examples: {passed} passed\n", "", 0)
