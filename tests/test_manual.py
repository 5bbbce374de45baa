"""Every example in the README and the docs runs, and every link leads somewhere. See `support/manual.py`."""

import os
import re
import sys
from urllib.parse import unquote

import pytest
from support import manual, transcript
from support.manual import PAGES, ROOT
from support.shells import command

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def idle_blocks(text):
    """Return the lines at which a block starts that nothing runs, and that does not say why."""
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))

    def is_accounted_for(block):
        has_test = f"def {block.mark}(" in tests and f'block_for("{block.mark}")' in tests
        return block.words in manual.RUN or block.mark in ("diagram", "format") or has_test

    rest = manual.prose(text)
    strays = re.finditer(r"^[ >]*(```|~~~)|(?<=\n\n)( {4}|\t)", rest, re.MULTILINE)
    fenced = [block.line for block in manual.blocks(text) if not is_accounted_for(block)]
    return sorted(fenced + [rest.count("\n", 0, stray.start()) + 1 for stray in strays])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", manual.prose(page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    text = re.sub(r"(`+).*?\1", "", manual.prose(page.read_text()))
    return [link for link in re.findall(r"]\(([^)\s]+)\)", text) if "://" not in link]


def broken_links(page):
    def leads_somewhere(link):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    return [link for link in links(page) if not leads_somewhere(link)]


@each_page
def test_examples(page, home, request):
    def update(old, new):
        if old != new:
            page.write_text(page.read_text().replace(f"```esther\n{old}```", f"```esther\n{new}```"))

    manual.run(page.read_text(), update if request.config.option.update_transcripts else None)


@each_page
def test_each_block_is_run_or_marked(page):
    assert idle_blocks(page.read_text()) == []


@each_page
def test_links_and_anchors_resolve(page):
    assert broken_links(page) == []


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")} <= set(links(ROOT / "README.md"))


@each_page
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:\w+/)+\w+\.(?:py|est|lan|lark))`", manual.prose(page.read_text()))
    folders = [ROOT, ROOT / "esther", *[ROOT / "esther" / inner for inner in ("compiler", "compiler/core", "stdlib")]]
    assert [name for name in named if not any((folder / name).exists() for folder in folders)] == []


@pytest.mark.parametrize(
    "block",
    ["```\nls\n```", "```sh\nls\n```", "~~~python\n1\n~~~", "```sh test_nothing\nls\n```", "    ls", "```esther\n> 1"],
)
def test_a_block_that_nothing_runs_is_found(block):
    assert idle_blocks(f"```text diagram\n\n    a - b\n```\n\n{block}\n") == [6]


@pytest.mark.parametrize(
    "block",
    ["esther\n> 1 + 1\n3 :: Int", "screen\n1:/srv> 1 + 1\n3 :: Int", "console\n$ echo 2\n3", "console\n$ false",
     "pycon\n>>> 1 + 1\n3"],
)  # fmt: skip
def test_a_wrong_example_fails(block, home):
    with pytest.raises(AssertionError):
        manual.run(f"```{block}\n```\n")


def test_a_broken_link_is_found(tmp_path):
    (page := tmp_path / "a.md").write_text("# The `top`\n[1](#the-top) [2](a.md#top) [3](b.md) [4](a.md) `[5](c)`")
    assert broken_links(page) == ["a.md#top", "b.md"]


def test_the_first_example(bare_host):
    bare_host("web1"), bare_host("web2")
    transcript.check(manual.block_for("test_the_first_example"))


def test_the_two_commands(home, tmp_path):
    """They run from a copy of `bin` whose environment is this one, so nothing is installed."""
    (clone := tmp_path / "clone").mkdir()
    assert command(["cp", "-r", ROOT / "bin", clone]).status == 0
    (clone / "bin" / "setup").write_text("#!/bin/sh\n")
    (clone / ".venv").symlink_to(sys.prefix)
    (clone / "test_one.py").write_text("def test_one(): pass\n")
    shell, tests = manual.block_for("test_the_two_commands").splitlines()
    assert command(["sh", "-c", shell], "40 + 2\n", cwd=clone) == ("42 :: Int\n", "", 0)
    assert "1 passed" in command(["sh", "-c", tests], cwd=clone, env={"PYTEST_XDIST_AUTO_NUM_WORKERS": "0"}).out


def test_famke_from_python(home):
    runner, caller = manual.block_for("test_famke_from_python").split("# On the caller\n")
    os.mkdir("mypackage")
    with open("mypackage/remote.py", "w") as file:
        file.write(runner)
    environment = {"PYTHONPATH": os.getcwd()}
    assert command([sys.executable, "-c", caller], env=environment) == ("b'HELLO'\n", "", 0)
    assert command(["famke", "--runner", "mypackage.remote:run", "stop"], env=environment).status == 0


def test_the_calculator_in_the_manual(home):
    definition, start, *session = manual.block_for("test_the_calculator_in_the_manual").splitlines()
    os.symlink(ROOT / "examples", "examples")
    assert command(["bash", "-c", definition.removeprefix("$ ")]).status == 0
    typed = "".join(f"{line[2:]}\n" for line in session if line.startswith("> "))
    shown = "".join(f"{line}\n" for line in session if not line.startswith("> "))
    assert command(["bash", "-c", start.removeprefix("$ ")], typed) == (shown, "", 0)
