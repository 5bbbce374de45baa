"""The language server, through Neovim's client. Many lines have a character that takes two units of UTF-16."""

import os
import shutil
from contextlib import closing
from pathlib import Path

import pytest
from support.neovim import EditorError, Neovim

pytestmark = pytest.mark.skipif(not shutil.which("nvim"), reason="needs the package neovim")

SHAPES = """\
:: Shape = Circle Real | Square Real

// How much a shape covers.
// > area (Square 2.0)
// 4.0
area :: Shape -> Real
area (Circle r) = 3.0 * r * r
area (Square side) = side * side
"""
MAIN = """\
import shapes

class named a :: a -> String
instance named Shape where named _ = "😀"

report total = ("😀😀", {total}, area (Circle total), saved, named (Square 1.0))
Start = do
    rows <- open "sales.csv"
    let label = "🎈" +++ toString (length rows) where unused = rows
    println ("😀", label, map .region rows, report 1.0)
"""


@pytest.fixture
def editor(shell, tmp_path):
    shell("// Kept in the store.\nsaved = 7")
    Path("sales.csv").write_text("region,Unit price\nnorth,1.5\n")
    Path("shapes.est").write_text(SHAPES)
    Path("main.est").write_text(MAIN)
    with closing(Neovim(tmp_path)) as neovim:
        neovim("open(...)", "main.est")
        yield neovim


def test_diagnostics_follow_the_unsaved_text(editor):
    assert editor("return diagnostics()") == []
    editor("write(...)", 'a = ("😀😀", lenght [1])\nb = (1 +\nc = ("😀", not 3)\nd :: Bool\nd = _\n')
    found = editor("return diagnostics()")
    assert [each[:3] for each in found] == [[1, "lenght", 1], [2, "", 1], [3, "3", 1], [5, "_", 1]]
    assert found[0][3] == "`lenght` is not defined\ndid you mean `length`?"
    editor("write(...)", 'first [x:_] = x\nStart = writeFile "ran" "" >>| $(touch ran)\n')
    assert editor("return diagnostics()") == [[1, "first", 2, "no clause matches `first []`"]]
    assert not os.path.exists("ran")

    editor("write(...)", MAIN)
    editor("open(...)", "shapes.est")
    editor("write(...)", SHAPES + "wrong = not 1\n")
    editor("open(...)", "main.est")
    editor("await(function() return #diagnostics() == 1 end)")
    ((line, marked, _, message),) = editor("return diagnostics()")
    assert (line, marked, "shapes.est:9: Cannot apply" in message) == (1, "import shapes", True)


def test_a_new_empty_file_with_blanks_in_its_path_and_crlf(editor):
    Path("a b").mkdir()
    editor("open(...)", "a b/c #1.est")
    assert editor("return diagnostics()") == []
    editor("vim.bo.fileformat = 'dos'")
    editor(
        "write(...)", 'text = $"""\n    😀 {lenght []}\n    """\nStart = do\n    println (text\n    println (not 1)\n'
    )
    assert [each[:2] for each in editor("return diagnostics()")] == [[2, "lenght"], [5, ""], [6, "1"]]
    editor("write(...)", "text = 1\nStart = text\n")
    assert editor("return places({ask('definition', ...)})", "= te") == [["c #1.est", 1, "text = 1"]]


def test_hover_definition_and_references(editor):
    def hover(after):
        return editor("return ask('hover', ...).contents.value", after).replace("```esther\n", "").replace("\n```", "")

    def definition(after):
        return tuple(editor("return places({ask('definition', ...)})", after)[0])

    assert hover("}, ar") == "area :: Shape -> Real\n\nHow much a shape covers.\n\n> area (Square 2.0)\n4.0"
    assert hover("(Circle tot") == "total :: Real"
    assert hover('"😀", lab') == "label :: String"
    assert hover("map .reg") == "region :: String"
    assert hover("label, ma").startswith("map :: (a -> b) [a] -> [b]\n\n")
    assert hover("), sav") == "saved :: Int\n\nKept in the store."

    assert definition('"😀", lab')[:2] == ("main.est", 9)
    assert definition("}, ar") == ("shapes.est", 7, "area (Circle r) = 3.0 * r * r")
    assert definition("named (Squ") == ("shapes.est", 1, "Square Real")
    assert definition("saved, nam") == ("main.est", 3, "named a :: a -> String")
    assert definition("), sav") == ("saved.est", 2, "saved = 7")
    assert definition("label, ma")[::2] == ("Lists.est", "map :: (a -> b) [a] -> [b]")

    uses = editor("return places(ask('references', ..., {context = {includeDeclaration = true}}))", "named (Squ")
    assert sorted((name, line) for name, line, _ in uses) == [("main.est", 6), ("shapes.est", 1), ("shapes.est", 8)]
    assert all(text.startswith("Square") for _, _, text in uses)
    names = [each["name"] for each in editor("return ask('documentSymbol', 'i')")]
    assert names == ["named", "named", "report", "Start"]


def test_completion(editor):
    def completed(typed, rest=""):
        editor("write(...)", f"broken = )\n{MAIN}{typed}{rest}\nlater n = n + 1\n")
        return editor("return ask('completion', ...).items", typed)

    def labels(typed, rest=""):
        return [each["label"] for each in completed(typed, rest)]

    assert labels("    let all = rows |> map (\\row -> row.") == ["region", "Unit price"]
    assert labels('    println ("😀", la', ")")[:1] == ["label"]
    assert "later" in labels("x = lat")
    assert labels("x :: Sha") == ["Shape"]
    assert labels("x = shapes.ar") == ["shapes.area"]
    assert labels('x = readFile "sal', '"') == ["sales.csv"]
    assert labels("x = 1 // ma") == []
    (column,) = completed('    println ("😀", (hd rows).U', ")")
    assert column["kind"] == editor("return vim.lsp.protocol.CompletionItemKind.Field")
    editor("vim.lsp.util.apply_text_edits({...}, vim.fn.bufnr(), 'utf-16')", column["textEdit"])
    assert '    println ("😀", (hd rows)."Unit price")\n' in editor("return text()")


def test_rename(editor):
    def rename(after, new):
        editor("vim.lsp.util.apply_workspace_edit(ask('rename', ...), 'utf-16')", after, {"newName": new})
        return editor("return text()")

    for after, new, cause in [
        ("report tot", "area", "cannot be renamed to `area`"),
        ("let lab", "rows", "cannot be renamed to `rows`"),
        ("where unu", "length", "cannot be renamed to `length`"),
        ("let lab", "a b", "cannot be the name"),
        ("let lab", "where", "cannot be the name"),
        ("), sav", "kept", "esther store mv"),
    ]:
        with pytest.raises(EditorError, match=cause):
            rename(after, new)
    expected = MAIN.replace("{total}", "{total = t}").replace("report total", "report t").replace("e total", "e t")
    assert rename("report tot", "t") == expected
    assert rename("saved, nam", "titled") == (expected := expected.replace("named", "titled"))
    assert rename("}, ar", "surface") == expected.replace("area", "surface")
    editor("open(...)", "shapes.est")
    assert editor("return text()") == SHAPES.replace("\narea", "\nsurface")


def test_formatting_and_highlighting(editor):
    editor("write(...)", 'a=("😀",Just  1) // 😀\n')
    edits = editor("return ask('formatting', 'a', {options = {tabSize = 8, insertSpaces = false}})")
    editor("vim.lsp.util.apply_text_edits(..., vim.fn.bufnr(), 'utf-16')", edits)
    assert editor("return text()") == 'a = ("😀", Just 1) // 😀\n'
    numbers = editor("return ask('semanticTokens/full', 'a').data")
    assert list(zip(numbers[1::5], numbers[2::5], strict=True)) == [(2, 1), (3, 4), (6, 4), (5, 1), (3, 2), (3, 2)]
