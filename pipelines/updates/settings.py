"""The flags that decide a store's sketches. Every update of it must have the same."""

import hashlib
import shlex
from collections.abc import Mapping
from typing import Any

from f0beam.pipelines.reading.request import OPTIONS, flag_of, normalised
from f0beam.sketches import F0Error
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.table import Recipe

Settings = dict[str, Any]  # by option: a text, a list of them, or True for a switch
# These change how the work is done, and not what a row adds.
_FREE = ("no_pruning", "skip_bad_rows", "split_bytes", "deadline", "memory_limit")
_OF_FILES = tuple(name for name in OPTIONS if name not in (*_FREE, "epsilon", "weights"))
_UNORDERED = ("where", "filter", "null", "type")
_DEFAULTS = {"timezone": "UTC", "week_start": "monday", "resolution": "s"}


def settings_of(
    flags: Mapping[str, Any], weights: Mapping[int, Any] | None, sketch: str, parameters: Parameters
) -> Settings:
    """A flag that names its default is the same as none."""
    given = normalised({name: flags.get(name) for name in _OF_FILES})
    settings = {
        name: _plain(name, value) for name, value in given.items() if value != _DEFAULTS.get(name)
    }
    settings |= {name: True for name in ("cumulative", "fill") if flags.get(name)}
    if weights is not None:
        digest = hashlib.sha256(repr(sorted(weights.items())).encode()).hexdigest()
        settings["weights"] = f"sha256:{digest[:16]}"
    settings["sketch"] = Recipe.named(sketch, parameters).sketch
    for name in ("epsilon", "delta", "seed", "profile", "family"):
        if (value := getattr(parameters, name)) is not None:
            settings[name] = str(value)
    return settings


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return sorted(set(value)) if name in _UNORDERED else list(value)
    return value if value is True else str(value)


def check_same(store: str, stored: Settings, asked: Settings) -> None:
    names = [name for name in {**stored, **asked} if stored.get(name) != asked.get(name)]
    if names:
        before = " and ".join(_spelt(name, stored.get(name)) for name in names)
        now = " and ".join(_spelt(name, asked.get(name)) for name in names)
        raise F0Error(
            f"{store} was made with {before}, and this call has {now}: give the store's flags, "
            "or --save another file"
        )


def _spelt(name: str, value: Any) -> str:
    flag = flag_of(name)
    if value is None:
        return f"no {flag}"
    if value is True:
        return flag
    values = value if isinstance(value, list) else [value]
    return " ".join(f"{flag} {shlex.quote(str(each))}" for each in values)
