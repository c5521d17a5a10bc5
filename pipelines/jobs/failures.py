"""The error that a worker raised, out of whatever a runner made of it."""

import re
from collections.abc import Iterator

from f0beam.pipelines.formats.faults import BadInput, Surprise, WrongColumn
from f0beam.pipelines.formats.file import StorageError
from f0beam.sketches import errors
from f0beam.sketches.errors import F0Error
from f0beam.transforms.errors import carried

_OURS: list[type[Exception]] = [F0Error, BadInput, Surprise, errors.Timeout, errors.OutOfMemory]
_OURS += [*F0Error.__subclasses__(), WrongColumn, StorageError, MemoryError]
_CLASSES = {cls.__name__: cls for cls in _OURS}
# The line that ends a traceback, as Python writes it; Beam may add the name of the step.
_LAST_LINE = re.compile(
    rf"^(?:.*?f0beam[\w.]*\.)?({'|'.join(_CLASSES)}): (.*?)(?: \[while running .*)?$", re.M
)
_LONGEST_CHAIN = 20


def workers_error(error: BaseException) -> BaseException:
    """Our own error, or one of the system, if the failure began with one; else `error` itself."""
    chain = list(_chain(error))
    ours = [each for each in chain if isinstance(each, F0Error | StorageError)]
    if ours:
        return _original(ours[0])
    of_the_system = [each for each in chain if isinstance(each, OSError | MemoryError)]
    if of_the_system:
        return of_the_system[-1]
    return _from_traceback(str(error).replace("\\n", "\n")) or error


def _chain(error: BaseException) -> Iterator[BaseException]:
    link: BaseException | None = error
    for _ in range(_LONGEST_CHAIN):
        if link is None:
            return
        yield link
        link = link.__cause__ or link.__context__


def _original(error: BaseException) -> BaseException:
    """Beam raises a copy that names its step, while it handles the error itself."""
    while type(error.__context__) is type(error) and not error.__suppress_context__:
        assert error.__context__ is not None
        error = error.__context__
    return error


def _from_traceback(text: str) -> Exception | None:
    """From another process only text comes. The message is passed on as it is."""
    if fields := carried(text):
        name, arguments = fields
        return _CLASSES[name](*arguments)
    if lines := _LAST_LINE.findall(text):
        name, message = lines[-1]
        return _CLASSES[name](message)
    return None
