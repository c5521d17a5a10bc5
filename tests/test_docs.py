"""The commands and the code in the README and docs/ run, and what they point at exists."""

import json
import re
import shlex
import shutil
import sys
import textwrap
import types
from pathlib import Path

import pytest
from truth import ROOT

from f0beam.pipelines.cli.arguments import COMMANDS
from f0beam.pipelines.formats import tables
from f0beam.pipelines.formats.catalog import FORMATS, Format

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
@pytest.mark.long
def test_console_blocks_print_what_they_show(f0, page):
    shutil.copytree(ROOT / "examples", "examples")
    for block in blocks(page, "console"):
        for command, shown in re.findall(r"^\$ f0 (.*)\n((?:[^$#].*\n)*)", block, re.M):
            ran = f0(*shlex.split(command))
            assert ran.status == 0, (command, ran.err)
            assert not shown or ran.out == shown, command


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.long
def test_python_blocks_pass_their_own_assertions(f0, page, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    code = "\n".join(blocks(page, "python"))
    assert "assert" in code
    program = types.ModuleType("docs")
    monkeypatch.setitem(sys.modules, "docs", program)  # so that its classes can be pickled
    exec(code, vars(program))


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


def test_the_recipe_for_a_format_works(f0, monkeypatch):
    page = (ROOT / "docs" / "architecture.md").read_text()
    module, entry = map(textwrap.dedent, re.findall(r"```py\n(.*?) *```", page, re.S))
    Path("ltsv.py").write_text(module)
    monkeypatch.setattr(tables, "__path__", [*tables.__path__, str(Path.cwd())])
    monkeypatch.setitem(FORMATS, "ltsv", eval(f"{{{entry}}}", {"Format": Format})["ltsv"])

    lines = [f"user:u{n % 7}\tsize:{n}\tat:2026-03-0{1 + n % 2}T10:00" for n in range(40)]
    Path("logs/site=a").mkdir(parents=True)
    Path("logs/site=a/one.ltsv").write_text("\n".join([*lines, "size:3", "", "no label"]))
    Path("logs/site=a/empty.ltsv").touch()
    call = ["count", "logs", "--column", "user", "--by", "site", "--where", "size<10"]
    call += ["--time", "at", "--window", "1d", "--null", "u0", "--split-bytes", "200"]
    assert "one.ltsv, line 43: each field must be label:value" in f0(*call).err

    ran = f0(*call, "--skip-bad-rows", "--format", "ltsv", "--json")
    rows = map(json.loads, ran.out.splitlines())
    counts = {(row["key"]["site"], row["key"]["window_start"]): row["estimate"] for row in rows}
    assert counts == {
        ("a", "2026-03-01T00:00:00Z"): 4,
        ("a", "2026-03-02T00:00:00Z"): 4,
        ("a", None): 0,
    }
    assert "--delimiter does not apply to ltsv" in f0(*call, "--delimiter", ";").err
