"""Writes docs/api.md from the signatures and docstrings of the public names."""

import functools
import importlib
import inspect
import re
import textwrap
import types
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parent.parent / "docs" / "api.md"
PACKAGES = ("f0beam.sketches", "f0beam.transforms", "f0beam.pipelines")
# Members that Beam calls, or that f0beam's own modules share. They are no part of the manual.
PLUMBING = {
    *("expand", "display_data", "default_label", "method", "get_accumulator_coder"),
    *("create_accumulator", "add_input", "merge_accumulators", "compact", "extract_output"),
    *("gather", "gather_real", "can_wait", "terms", "rows", "shares", "check", "of"),
    *("is_real", "is_set", "is_signed", "around", "between", "doubled", "bias", "cuts"),
    *("encode", "decode", "description", "from_description", "labels", "positions", "rounding"),
}
_HEAD = """# API reference

`python scripts/api_reference.py` generates this page from the docstrings, and the tests run each
example. Paths in the examples start at the project's root. For a guide, see
[Python and Beam](python.md)."""
_SECTION = re.compile(r"^(Args|Returns|Raises|Example):\n", re.M)


def public() -> Iterator[tuple[str, str, Any]]:
    """(package, name, value) of each class, function, method and property. A member that several
    classes inherit is listed under the first."""
    seen: set[Any] = set()
    for package in PACKAGES:
        module = importlib.import_module(package)
        values = {name: getattr(module, name) for name in module.__all__}
        for name, value in sorted(values.items(), key=lambda item: _order(*item)):
            if callable(value):
                yield from ((package, *entry) for entry in _with_members(name, value, seen))


def _order(name: str, value: Any) -> tuple[bool, bool, bool, str]:
    """Functions come first, and errors last. `Sketch` comes before the classes that inherit it."""
    return inspect.isclass(value), _is_error(value), name != "Sketch", name


def _is_error(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, Exception)


def _is_property(value: Any) -> bool:
    return isinstance(value, property | functools.cached_property)


def _with_members(name: str, value: Any, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    yield name, value
    if not inspect.isclass(value):
        return
    ours = [base for base in value.__mro__ if base.__module__.startswith("f0beam")]
    for member, found in (item for base in ours for item in vars(base).items()):
        function = getattr(found, "__func__", found)
        if member.startswith("_") or member in PLUMBING:
            continue
        if (callable(function) or _is_property(function)) and function not in seen:
            seen.add(function)
            yield from _with_members(f"{name}.{member}", getattr(value, member), seen)


def parameters(value: Any) -> list[inspect.Parameter]:
    """A property has none, and nor has an error that takes only its message."""
    if _is_property(value) or (_is_error(value) and not inspect.isfunction(value.__init__)):
        return []
    return [each for name, each in inspect.signature(value).parameters.items() if name != "self"]


def sections(value: Any) -> dict[str, str]:
    """The parts of a docstring by their headings. The description is under the empty text."""
    description, *rest = _SECTION.split(inspect.cleandoc(value.__doc__ or ""))
    found = {"": description.strip()}
    for heading, text in zip(rest[::2], rest[1::2], strict=True):
        found[heading] = textwrap.dedent(text).strip()
    return found


def entries(section: str) -> dict[str, str]:
    """Of "Args" or "Raises": each name, with its text on one line."""
    items = re.findall(r"^\*?(\w+): (.*(?:\n .*)*)", section, re.M)
    return {name: " ".join(text.split()) for name, text in items}


def _type(annotation: Any) -> str:
    """Without the names of modules, and with `|` for unions, in every version of Python."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return " | ".join(f'"{choice}"' for choice in arguments)
    if origin in (typing.Union, types.UnionType):
        return " | ".join(map(_type, arguments))
    if origin is not None:
        return f"{origin.__name__}[{', '.join(map(_type, arguments))}]"
    if annotation in (None, type(None)):
        return "None"
    return str(getattr(annotation, "__name__", annotation))


def _call(name: str, value: Any) -> str:
    words: list[str] = []
    for each in parameters(value):
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        star = "*" if each.kind is each.VAR_POSITIONAL else ""
        default = "" if each.default is each.empty else f"={each.default!r}".replace("'", '"')
        words.append(star + each.name + default)
    call = f"{name}({', '.join(words)})"
    if not inspect.isclass(value):
        call += f" -> {_type(inspect.signature(value).return_annotation)}"
    return textwrap.fill(call, 100, subsequent_indent="    ")


def _described(name: str, value: Any) -> Iterator[str]:
    parts, listed = sections(value), parameters(value)
    yield f"{'####' if '.' in name else '###'} {name}"
    if listed or inspect.isroutine(value):
        yield f"```py\n{_call(name, value)}\n```"
    yield parts[""]
    if listed:
        texts = entries(parts["Args"])
        yield "\n".join(f"- `{p.name}` (`{_type(p.annotation)}`): {texts[p.name]}" for p in listed)
    if "Returns" in parts:
        yield f"**Returns:** {parts['Returns']}"
    for error, text in entries(parts.get("Raises", "")).items():
        yield f"**Raises `{error}`:** {text}"
    if "Example" in parts:
        yield f"```pycon\n{parts['Example']}\n```"


def page() -> str:
    everything, blocks = list(public()), [_HEAD]
    for package in PACKAGES:
        names = [name for own, name, _ in everything if own == package and "." not in name]
        links = ", ".join(f"[{name}](#{name.lower()})" for name in names)
        blocks.append(textwrap.fill(f"`{package}`: {links}", 120, break_long_words=False))
    for package in PACKAGES:
        blocks.append(f"## {package}")
        for own, name, value in everything:
            if own == package:
                blocks += _described(name, value)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
