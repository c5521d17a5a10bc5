"""The commands and the code in the README and docs/ run, and what they point at exists."""

import re
import shlex
import shutil

import pytest
from truth import ROOT

from f0beam.pipelines.cli.arguments import COMMANDS
from f0beam.pipelines.formats.catalog import FORMATS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_console_blocks_print_what_they_show(f0, page):
    shutil.copytree(ROOT / "examples", "examples")
    for block in blocks(page, "console"):
        for command, shown in re.findall(r"^\$ f0 (.*)\n((?:[^$#].*\n)*)", block, re.M):
            ran = f0(*shlex.split(command))
            assert ran.status == 0, (command, ran.err)
            assert not shown or ran.out == shown, command


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_pass_their_own_assertions(f0, page):
    shutil.copytree(ROOT / "examples", "examples")
    code = "\n".join(blocks(page, "python"))
    assert "assert" in code
    exec(code, {"__name__": "docs"})


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_paths_and_names_exist(page):
    text = page.read_text()
    assert all(
        (page.parent / link).exists() for link in re.findall(r"\]\((?!http|#)([^)#]+)", text)
    )
    for path, name in re.findall(
        r"`((?:sketches|transforms|pipelines|tests|examples)/[\w/.]*)(?:::(\w+))?`", text
    ):
        assert (ROOT / path).exists(), path
        assert not name or re.search(rf"(def|class) {name}\b", (ROOT / path).read_text()), name


def test_every_flag_and_format_is_documented(f0):
    manual = "".join(page.read_text() for page in PAGES)
    flags = {
        flag for name in COMMANDS for flag in re.findall(r"--[a-z-]{3,}", f0(name, "--help").out)
    }
    assert not [flag for flag in flags if flag not in manual]
    assert not [name for name in FORMATS if f"`{name}`" not in manual]
