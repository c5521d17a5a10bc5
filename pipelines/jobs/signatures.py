"""Spares a call about half of the time that Beam takes to build a job."""

import contextlib
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from apache_beam.transforms import core

_LOOKUP = "get_function_args_defaults"
Parameters = tuple[list[str], list[Any]]  # the names, and the defaults
_KNOWN = weakref.WeakKeyDictionary[Any, Parameters]()  # by function, from one job to the next


@contextlib.contextmanager
def remembered() -> Iterator[None]:
    """In search of state and timers, Beam inspects every method of every DoFn some ten times for
    each job. Inside this, it inspects each once. A Beam that does it another way is left alone."""
    plain: Callable[[Any], Parameters] | None = getattr(core, _LOOKUP, None)
    if plain is None:
        yield
        return

    def parameters(method: Any) -> Parameters:
        function = method.__func__ if isinstance(method, types.MethodType) else None
        if not isinstance(function, types.FunctionType):
            return plain(method)
        if function not in _KNOWN:
            _KNOWN[function] = plain(method)
        names, defaults = _KNOWN[function]
        return list(names), list(defaults)

    setattr(core, _LOOKUP, parameters)
    try:
        yield
    finally:
        setattr(core, _LOOKUP, plain)
