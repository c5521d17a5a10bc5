"""Errors on their way from a worker to whoever started the job.

Most runners hand back only the text of a traceback. So an error whose fields a program acts on
carries them in a note, as JSON, and the note is printed with the traceback.
"""

import base64
import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

from f0beam.sketches.errors import F0Error

_MARK = "f0beam-error-fields:"
_NOTE = re.compile(rf"{_MARK}([A-Za-z0-9+/=]+)")


@contextlib.contextmanager
def carrying(kind: type[F0Error]) -> Iterator[None]:
    """An error of this kind that is raised inside gets the note."""
    try:
        yield
    except kind as error:
        fields = json.dumps([type(error).__name__, *error.args])
        error.add_note(_MARK + base64.b64encode(fields.encode()).decode())
        raise


def carried(traceback: str) -> tuple[str, list[Any]] | None:
    """The name of the error's class and its arguments, if the text holds such a note."""
    notes = _NOTE.findall(traceback)
    if not notes:
        return None
    name, *arguments = json.loads(base64.b64decode(notes[-1]))
    return name, arguments
