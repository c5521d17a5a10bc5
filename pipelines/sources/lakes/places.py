"""From the paths that a table's log holds to the files that they mean."""

import re
from dataclasses import dataclass

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources.remote import is_remote
from f0beam.pipelines.sources.trees import Tree

_AZURE = re.compile(r"(?:abfs|wasb)s?://([^@/]+)@([^./]+)[^/]*(.*)")


@dataclass(frozen=True)
class Table:
    """A table of this `kind`, such as "Delta", whose folder is `root` in the `tree`."""

    tree: Tree
    root: str
    kind: str

    def fail(self, problem: str) -> BadInput:
        return BadInput.of(self.root, f"this {self.kind} table {problem}")

    def file(self, name: str) -> File:
        """One that the log names, and that must be there."""
        if is_remote(self.root) and not is_remote(name):
            raise self.fail(f"is remote, but its log names a local file, {name}")
        tree = self.tree.for_name(name)
        if not tree.is_file(name):
            raise self.fail(f"lacks a file that its log names: {name}")
        return tree.file(name)

    def missing_extra(self) -> BadInput:
        return self.fail(f"needs a library: install f0beam with its extra, [{self.kind.lower()}]")


def is_absolute(path: str) -> bool:
    return bool(re.match(r"/|[a-z][a-z\d]*:/", path))


def as_beam_path(uri: str) -> str:
    """A path as Hadoop writes it, in the spelling of Beam's file systems."""
    if azure := _AZURE.fullmatch(uri):
        container, account, path = azure.groups()
        return f"azfs://{account}/{container}{path}"
    return re.sub(r"^file:(//)?", "", re.sub(r"^s3[an]://", "s3://", uri))
