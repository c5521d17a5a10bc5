"""Run as a program: reads a workbook from standard input, and writes one sheet's cells, pickled.

calamine holds a sheet as a full rectangle, and ends the process if it cannot. A small file can ask
for any size, so this is a process of its own, with a limit on its memory. It imports no f0beam.
"""

import contextlib
import io
import itertools
import pickle
import sys
from typing import Any

import python_calamine as calamine

_CELLS = 1 << 16  # in one message


def _send(kind: str, content: Any) -> None:
    pickle.dump((kind, content), sys.stdout.buffer)


def _chosen(names: list[str], visible: list[str], asked: str) -> str | None:
    """By its name, in any case; or by its number, from 1."""
    if not asked:
        return next(iter(visible or names), None)
    alike = [name for name in names if name.strip().casefold() == asked.strip().casefold()]
    numbered = {str(number): name for number, name in enumerate(visible, 1)}
    return asked if asked in names else next(iter(alike), numbered.get(asked))


def main(asked: str, memory: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = [s for s in workbook.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    visible = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
    name = _chosen(names, visible, asked)
    _send("sheets", (name, names if name is None else visible))
    sheet = None if name is None else workbook.get_sheet_by_name(name)
    if sheet is not None and sheet.end is not None:
        rows = iter(sheet.to_python(skip_empty_area=False))
        while some := list(itertools.islice(rows, _CELLS // (sheet.end[1] + 1))):
            _send("rows", some)


if __name__ == "__main__":
    try:
        main(sys.argv[1], int(sys.argv[2]))
    except calamine.CalamineError as error:
        _send("damage", str(error))
