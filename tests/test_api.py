"""Every public callable has a real signature, a docstring and an example that runs."""

import doctest
import inspect
import shutil

import api_reference as api
import pytest
from truth import ROOT

PUBLIC = {name: value for _, name, value in api.public()}
CALLABLES = [name for name in PUBLIC if callable(PUBLIC[name])]


def test_the_reference_is_up_to_date():
    assert api.PAGE.read_text() == api.page(), "run python scripts/api_reference.py"


def test_each_first_line_is_a_sentence():
    for name, value in PUBLIC.items():
        first = api.sections(value)[""].partition("\n")[0]
        assert first[:1].isupper() and first.endswith(".") and "→" not in first, name


def test_each_parameter_is_named_typed_and_described():
    for name in CALLABLES:
        listed = api.parameters(PUBLIC[name])
        described = api.entries(api.sections(PUBLIC[name]).get("Args", ""))
        assert list(described) == [each.name for each in listed], name
        for each in listed:
            assert each.annotation is not inspect.Parameter.empty, (name, each)
            assert each.kind is not each.VAR_KEYWORD, (name, each)


@pytest.mark.parametrize("name", CALLABLES)
@pytest.mark.long
def test_the_example_runs(name, folder):
    shutil.copytree(ROOT / "examples", "examples")
    example = api.sections(PUBLIC[name])["Example"]
    test = doctest.DocTestParser().get_doctest(example, {"__name__": "example"}, name, None, 0)
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    result = runner.run(test, out=report.append)
    assert result.attempted and not result.failed, "".join(report)
