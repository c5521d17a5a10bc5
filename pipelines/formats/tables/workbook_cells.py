"""The cells of one sheet of a workbook, within limits on what its zip may expand to."""

import io
import pickle
import subprocess
import sys
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File

MAX_EXPANDED = 1 << 30
MAX_MEMORY = 1 << 32
_CHILD = Path(__file__).with_name("workbook_child.py")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError)


@dataclass
class Sheet:
    """The `rows` start at cell A1, and an empty cell is "". `names` are the workbook's sheets."""

    name: str = ""
    names: list[str] = field(default_factory=list)
    rows: list[list[Any]] = field(default_factory=list)


def is_workbook(file: File) -> bool:
    """Of a zip file."""
    with file.reading(), file.open() as stream:
        try:
            return "xl/workbook.xml" in zipfile.ZipFile(stream).namelist()
        except _DAMAGE:
            return False


def read_sheet(file: File, asked: str | None) -> Sheet:
    """The first that is visible, unless another is `asked` for."""
    if file.size > MAX_EXPANDED:
        raise _too_large(file)
    data = file.start(file.size)
    _check_expansion(file, data)
    command = [sys.executable, "-P", str(_CHILD), asked or "", str(MAX_MEMORY)]
    child = subprocess.run(command, input=data, capture_output=True)
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().splitlines()
        reason = next((line for line in reversed(last_words) if line[:5] != "note:"), "")
        limit = f"needs over {MAX_MEMORY >> 20:,} MiB of memory, which is the limit"
        raise BadInput.of(file.name, f"its sheet is damaged, or {limit} ({reason[:200]})")
    sheet, messages = Sheet(), io.BytesIO(child.stdout)
    while messages.tell() < len(child.stdout):
        kind, content = pickle.load(messages)
        if kind == "damage":
            raise _damaged(file, content)
        if kind == "sheets":
            sheet.name, sheet.names = content
        else:
            sheet.rows += content
    if not sheet.name:
        known = ", ".join(map(repr, sheet.names)) or "none"
        raise BadInput.of(file.name, f"there is no sheet {asked!r}; the sheets are {known}")
    return sheet


def _check_expansion(file: File, data: bytes) -> None:
    """A zip's directory may understate its sizes, so each member is unpacked and measured."""
    left = MAX_EXPANDED
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > left:
            left = -1
        for member in archive.infolist():
            member.file_size = 2 * MAX_EXPANDED
            with archive.open(member) as content:
                while left >= 0 and (part := content.read(1 << 20)):
                    left -= len(part)
    except _DAMAGE as error:
        raise _damaged(file, str(error)) from None
    if left < 0:
        raise _too_large(file)


def _damaged(file: File, reason: str) -> BadInput:
    return BadInput.of(file.name, f"it cannot be read as a workbook: {reason}")


def _too_large(file: File) -> BadInput:
    problem = f"it expands to over {MAX_EXPANDED >> 20:,} MiB, which is the limit: save it as CSV"
    return BadInput.of(file.name, problem)
