"""Each command's help is in sentences, lists what applies, and ends with examples that run."""

import argparse
import shlex
import shutil

import pytest
import surface
from truth import ROOT

from f0beam.pipelines.cli.arguments import COMMANDS, parser_of

HELPS = [[], *([name] for name in COMMANDS)]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_has_a_sentence(name):
    for action in parser_of(name)._actions:
        text = action.help
        assert text == argparse.SUPPRESS or (text[0].isupper() and text.endswith(".")), action


def test_flags_that_do_not_apply_are_left_out():
    retention = surface.flags("retention")
    assert not {"--variables", "--weights", "--task", "--masks", "--blocks"} & set(retention)
    assert "cnf" not in retention["--format"] and "compact" not in retention["--profile"]
    assert surface.flags("models")["--format"] == ["dnf", "cnf"]


@pytest.mark.parametrize("words", HELPS, ids=" ".join)
def test_it_ends_with_two_examples(f0, words):
    heading, *examples = f0(*words, "--help").out.splitlines()[-3:]
    assert heading == "examples:"
    assert all(line.split()[: len(words) + 1] == ["f0", *words] for line in examples)


@pytest.mark.long
def test_the_examples_run(f0):
    """In this order, the later ones read what the earlier ones store."""
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    f0.rows("count", "blocklist_a.ip", "--save", "blocks.parquet")
    for words in HELPS:
        for line in f0(*words, "--help").out.splitlines()[-2:]:
            ran = f0(*shlex.split(line)[1:])
            assert ran.status == 0 and "warning" not in ran.err, (line, ran.err)
