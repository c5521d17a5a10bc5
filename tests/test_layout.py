"""Imports point one way, and no module reaches for another's private names."""

import ast
import graphlib

from truth import ROOT

# A module may import those of its own line, and of the lines below.
LAYERS = [
    "pipelines.__main__",
    "pipelines.cli",
    "pipelines.__init__",
    "pipelines.calls",
    "pipelines.updates",
    "pipelines.results",
    "pipelines.jobs",
    "pipelines.io",
    "pipelines.reading",
    "pipelines.sources",
    "pipelines.formats",
    "pipelines.columns",
    "transforms",
    "sketches.__init__",
    "sketches.counting sketches.funnels sketches.series sketches.subtotals",
    "sketches.algebra sketches.union sketches.distinct",
    "sketches.frames",
    "sketches.table sketches.rows sketches.windows sketches.fallback",
    "sketches.sampling sketches.exact",
    "sketches.minimum sketches.bucketing sketches.estimation sketches.compact sketches.sketch",
    "sketches.storage sketches.overlaps",
    "sketches.state",
    "sketches.oracles sketches.parameters sketches.universe",
    "sketches.sets",
    "sketches.hashing sketches.sizing",
    "sketches.kernels",
    "sketches.errors sketches.limits sketches.estimate sketches.seal",
]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for layer in ("sketches", "transforms", "pipelines")
    for path in (ROOT / layer).rglob("*.py")
}


def imports(module):
    """(module, name or None) of each import, wherever it stands."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name.removeprefix("f0beam."), None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = node.module.removeprefix("f0beam.")
            for alias in node.names:
                whole = f"{source}.{alias.name}"
                own = whole in TREES or f"{whole}.__init__" in TREES
                yield (whole, None) if own else (source, alias.name)


def ours(module):
    found = (name if name in TREES else f"{name}.__init__" for name, _ in imports(module))
    return {name for name in found if name in TREES}


def level(module):
    (place,) = [
        place
        for place, line in enumerate(LAYERS)
        if any(f"{module}.".startswith(f"{name}.") for name in line.split())
    ]
    return place


def test_imports_point_down_and_never_in_a_circle():
    assert not [(a, b) for a in TREES for b in ours(a) if level(b) < level(a)]
    assert len(list(graphlib.TopologicalSorter({m: ours(m) for m in TREES}).static_order())) > 100


def test_the_mathematics_and_the_formats_know_no_beam():
    for module in (
        m
        for m in TREES
        if m.startswith(("sketches", "pipelines.formats", "pipelines.reading", "pipelines.columns"))
    ):
        assert not [n for n, _ in imports(module) if n.startswith(("apache_beam", "transforms"))], (
            module
        )


def test_private_names_stay_in_their_modules():
    def defined(tree):
        nodes = list(ast.walk(tree))
        named = {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)}
        stored = [n for n in nodes if isinstance(getattr(n, "ctx", None), ast.Store)]
        return named | {getattr(n, "attr", None) or getattr(n, "id", None) for n in stored}

    names = {module: defined(tree) for module, tree in TREES.items()}
    everywhere = set().union(*names.values())
    for module, tree in TREES.items():
        assert not [name for _, name in imports(module) if name and name[0] == "_"], module
        reached = {
            node.attr
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_"
            and getattr(node.value, "id", "") not in ("self", "cls")
        }  # fmt: skip
        assert not (reached & everywhere) - names[module] - {"_fields"}, module
