"""Runs `f0 count --follow` in this process, with a step of the test's own between its rounds."""

import contextlib
import json
import os
from pathlib import Path
from unittest import mock

from f0beam.pipelines.calls.following import Follower


@contextlib.contextmanager
def stepping(*steps):
    """In place of each wait, unless work is left over. After the last step it is stopped."""
    left = list(steps)

    def wait(follower):
        if follower._watcher.behind:
            return
        if left:
            left.pop(0)()
        else:
            follower.stop()

    with mock.patch.object(Follower, "_wait", wait):
        yield


def append(path, data):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with open(path, "ab") as stream:
        stream.write(data if isinstance(data, bytes) else data.encode())


def age(path, seconds=3600):
    then = os.stat(path).st_mtime - seconds
    os.utime(path, (then, then))


def printed(output):
    """(key, estimate) of each row, in order."""
    rows = map(json.loads, output.splitlines())
    return [(tuple(row["key"].values()), row["estimate"]) for row in rows]
