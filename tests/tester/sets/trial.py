"""What is drawn, and the ways in which any text may be saved."""

import gzip
import random
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


@dataclass(frozen=True)
class Trial:
    kind: str
    rows: tuple
    settings: dict
    command: str = "count"  # or "merge", of saved halves; or "compare", of the halves
    split_bytes: int | None = None


class Refusal(NamedTuple):
    """The call must end with this in its message; or, if it has an `answer`, may give that."""

    text: str
    answer: object = None


def chooser(*facts):
    """Chance for one row, which stays the same when others are taken away."""
    return random.Random(repr(facts))


def save(name, lines, settings):
    rng = chooser(name, settings["style"])
    end = rng.choice(["\n", "\n", "\r\n"])
    data = (end.join(lines) + rng.choice([end, end, ""])).encode()
    if rng.random() < 0.15:
        name, data = f"{name}.gz", gzip.compress(data)
    Path(name).write_bytes(data)
    return name
