import os

import pytest

from f0beam.pipelines.io.folder import Folder
from f0beam.pipelines.sources.remote import Storage
from f0beam.sketches import F0Error


def test_a_worker_that_is_writing_when_its_job_ends_is_told_so(tmp_path, monkeypatch):
    """That error is kept out of the caller's log, and one of the system would not be."""
    folder, rename = Folder.inside(str(tmp_path), Storage()), os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: folder.close() or rename(*paths))
    with pytest.raises(F0Error, match="the job has ended"):
        folder.put("late", b"data")
    assert not list(tmp_path.iterdir())


def test_a_failure_to_write_an_open_folder_stays_one_of_the_system(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(NotADirectoryError):
        Folder.inside(str(tmp_path / "file"), Storage()).put("entry", b"data")
