"""CNF and DNF, weighted and projected, in each spelling."""

import itertools
import math
from fractions import Fraction

from tester.sets.trial import Refusal, chooser, save

_CHANCES = ["0", "1", "0.5", "0.3", "0.875", "1/3", "1e-9"]
_PLAIN = [*_CHANCES, "2", "2.5", "17"]
_EXTREME = ["1e-300", "3.7e-200", "1e-40", "0.30000000000000004441", "1", "9e150", "1e300"]
_SHOWN = ["c p show", "c ind", "cr", "vp"]
_OF_CHANCES = ("cachet", "file", "dnf")


def draw(rng):
    count = rng.randint(1, 8)
    kind = rng.choice(["cnf", "cnf", "cnf", "dnf", "sets"])

    def literals(most):
        return tuple(
            rng.choice((1, -1)) * rng.randint(1, count) for _ in range(rng.randint(1, most))
        )

    rows = [("or", literals(4)) for _ in range(rng.randint(0, 2 * count))]
    if kind != "dnf":
        rows += [("xor", literals(6)) for _ in range(rng.choice([0, 0, 1, 2]))]
    settings = {"kind": kind, "variables": count, "style": rng.random(), "spare": 0}
    if kind == "cnf":
        settings["spelling"] = rng.choice([None, "2021", "2021", "turns", "2020", "cachet", "file"])
        settings["shown"] = rng.choice(
            [None, rng.sample(range(1, count + 1), rng.randint(0, count))]
        )
        settings["multiplier"] = rng.choice([None, None, "2**10", "1e-400", "3"])
        settings["spare"] = rng.choice([0, 0, 0, 1100])  # variables that occur nowhere
    else:
        settings["spelling"] = rng.choice([None, "file", "dnf" if kind == "dnf" else None])
    settings["engine"] = rng.choice(["auto", "auto", "ganak", "minimum", "bucketing"])
    return rows + _weights(rng, settings), settings


def _weights(rng, settings):
    """Hashing spells a weight out in bits, so it gets no long one."""
    spelling, variables = settings["spelling"], range(1, settings["variables"] + 1)
    weighted = [v for v in variables if spelling and rng.random() < 0.8]
    may_be_long = settings["engine"] in ("auto", "ganak")
    if spelling in _OF_CHANCES:
        pool = _CHANCES + ["1e-300", "0.999999999999"] * (may_be_long and rng.random() < 0.3)
        return [("weight", (v, rng.choice(pool), None)) for v in weighted]
    pool = rng.choice([_PLAIN, _EXTREME]) if may_be_long else _PLAIN
    if rng.random() < 0.3:
        pool = pool + [f"-{text}" for text in pool]
    return [("weight", (v, rng.choice(pool), rng.choice(pool))) for v in weighted]


def _of(rows, kind):
    return [content for own, content in rows if own == kind]


def _line(*words):
    return " ".join(map(str, words))


def write(rows, settings, name):
    count, weights = settings["variables"] + settings["spare"], _of(rows, "weight")
    flags = []
    if settings["spelling"] == "file":
        flags += ["--weights", save(f"{name}.weights", [_line(*w[:2]) for w in weights], settings)]
    if settings["engine"] in ("minimum", "bucketing"):
        flags += ["--sketch", settings["engine"]]
    flags += ["--epsilon", "0.8", "--delta", "0.001"]
    if settings["kind"] == "cnf":
        lines, task = _cnf(rows, settings, count)
        return [save(f"{name}.cnf", lines, settings)], flags + task
    terms = _of(rows, "or")
    if settings["kind"] == "sets":
        lines = [f'{{"dnf": [{list(term)}]}}' for term in terms]
        lines += [f'{{"xor": [{list(row)}]}}' for row in _of(rows, "xor")]
        return [save(f"{name}.sets", ['{"dnf": []}', *lines], settings)], [
            *flags,
            "--variables",
            str(count),
        ]
    lines = [_line(*term, 0) for term in terms]
    if settings["spelling"] == "dnf":
        lines += [_line("w", *weight[:2]) for weight in weights]
    chooser(settings["style"]).shuffle(lines)
    return [save(f"{name}.dnf", [f"p dnf {count} {len(terms)}", *lines], settings)], flags


def _cnf(rows, settings, count):
    """(the lines, the flags that name the task)."""
    rng, spelling, shown = chooser(settings["style"]), settings["spelling"], settings["shown"]
    lines = [_line(*clause, 0) for clause in _of(rows, "or")]
    lines += [_line("x", *row, 0) for row in _of(rows, "xor")]
    header = [f"p cnf {count} {len(lines)}"]
    lines += _weight_lines(_of(rows, "weight"), spelling, count)
    if shown is not None:
        start, cut = rng.choice(_SHOWN), rng.randint(0, len(shown))
        lines += [_line(start, *part, 0) for part in (shown[:cut], shown[cut:])]
    if settings["multiplier"]:
        lines.append(f"c MUST MULTIPLY BY {settings['multiplier']}")
    rng.shuffle(lines)
    task = ("" if shown is None else "p") + ("wmc" if spelling else "mc")
    if spelling == "2020":
        return [
            header[0].replace("cnf", task[:-2] + "cnf"),
            "w 1 1 0" * _lacks_first(rows),
            *lines,
        ], []
    if rng.random() < 0.5:
        return [f"c t {task}", *header, *lines], []
    return header + lines, ["--task", task] if spelling not in (None, "file") else []


def _lacks_first(rows):
    """A file of 2020 needs some weight, or it may be MaxSAT."""
    return all(variable != 1 for variable, *_ in _of(rows, "weight"))


def _weight_lines(weights, spelling, count):
    if spelling == "cachet":
        given = {variable: true for variable, true, _ in weights}
        return [_line("w", v, given.get(v, -1)) for v in range(1, count + 1)]
    if spelling == "turns":
        pairs = {variable: (true, false) for variable, true, false in weights}
        return [_line("c weights", *(w for v in range(1, count + 1) for w in pairs.get(v, (1, 1))))]
    start = {"2021": "c p weight", "2020": "w"}.get(spelling)
    both = (
        (sign * v, weight)
        for v, *pair in weights
        for sign, weight in zip((1, -1), pair, strict=True)
    )
    return [_line(start, *each, 0) for each in both] if start else []


def _holds(rows, kind, point):
    odd = [sum(literal in point for literal in row) % 2 for row in _of(rows, "xor")]
    if kind == "cnf":
        return all(odd) and not any(map(point.isdisjoint, _of(rows, "or")))
    return any(odd) or any(map(point.issuperset, _of(rows, "or")))


def answer(rows, settings):
    variables, spelling = range(1, settings["variables"] + 1), settings["spelling"]
    shown = variables if settings.get("shown") is None else settings["shown"]
    given = _of(rows, "weight")
    halves = spelling == "file" or (spelling == "dnf" and given)
    usual = Fraction(1, 2) if halves else Fraction(1)
    weights = {}
    for variable, true, false in given:
        weights[variable] = Fraction(true)
        weights[-variable] = 1 - Fraction(true) if false is None else Fraction(false)
    points = map(frozenset, itertools.product(*((v, -v) for v in variables)))
    models = {
        frozenset(v for v in point if abs(v) in shown)
        for point in points
        if _holds(rows, settings["kind"], point)
    }
    total = sum(math.prod(weights.get(v, usual) for v in model) for model in models)
    total *= Fraction((settings.get("multiplier") or "1").replace("2**10", "1024"))
    if settings.get("shown") is None:
        total *= (2 * usual) ** settings["spare"]
    if settings["engine"] in ("minimum", "bucketing") and any(
        weights.get(sign * v, 0) < 0 for v in shown for sign in (1, -1)
    ):
        return Refusal("can only be counted exactly")
    if settings["kind"] != "cnf" and any(true == "1e-300" for _, true, _ in given):
        return Refusal("too near 0 or 1", {(): total})
    return {(): total}
