"""A web server's log, beside the shell pipeline that people count its addresses with."""

import datetime
import json
import shlex
import shutil
from pathlib import Path

import numpy as np

from benchmarks.harness import F0, Setting, figure, heading, row, skipped, versus

_AGENTS = (
    "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/139.0",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 18_5 like Mac OS X) AppleWebKit/605.1.15 Mobile/15E148",
    "curl/8.14.1",
)
_PEERS = (("mawk", "C.UTF-8"), ("gawk", "C.UTF-8"), ("mawk", "C"))  # an awk, and the locale
_LINES_A_SECOND = 10
_START = datetime.datetime(2026, 3, 1, tzinfo=datetime.UTC)


def _access_log(folder: Path, size: int, clients: int) -> Path:
    """In the combined format, with a client drawn at random for each line."""
    path, rng = folder / f"access-{size}-{clients}.log", np.random.default_rng(0)
    if path.exists():
        return path
    addresses = [".".join(map(str, parts)) for parts in rng.integers(1, 255, (clients, 4)).tolist()]
    draft, now = path.with_suffix(".draft"), _START
    with draft.open("w") as out:
        while out.tell() < size:
            now += datetime.timedelta(seconds=1)
            time = f"{now:%d/%b/%Y:%H:%M:%S %z}"
            for client, page, sent in rng.integers(0, 2**31, (_LINES_A_SECOND, 3)).tolist():
                request = f"GET /shop/items/{page % 100_000} HTTP/1.1"
                referer = f"https://example.org/shop/{page % 977}" if sent % 3 else "-"
                status = 404 if sent % 20 == 0 else 200
                out.write(
                    f'{addresses[client % clients]} - - [{time}] "{request}" {status} '
                    f'{sent % 50_000} "{referer}" "{_AGENTS[client % len(_AGENTS)]}"\n'
                )
    return draft.rename(path)


def logs(setting: Setting) -> None:
    heading("An access log of 1 GB, whole process")
    size = setting.size(10**9)
    for clients in (1_000_000, 1_000):
        path = _access_log(setting.folder, size, clients)
        work = f"addresses, of {clients:,} clients"
        for awk, locale in _PEERS:
            if not shutil.which(awk):
                skipped(work, f"install {awk}")
                continue
            script = f"{awk} '{{print $1}}' {shlex.quote(str(path))} | sort -u | wc -l"
            count = [*F0, "count", path, "--column", "address", "--json"]
            shell = ["env", f"LC_ALL={locale}", "sh", "-c", script]
            ours, theirs = setting.processes(count, shell)
            found = json.loads(ours.output)
            assert found["lower"] <= int(theirs.output) <= found["upper"]
            versus(work, ours.seconds, f"`{awk}`, in the locale {locale}", theirs.seconds)
    _around_the_headline(setting, _access_log(setting.folder, size, 1_000_000))


def _around_the_headline(setting: Setting, path: Path) -> None:
    calls = {
        "addresses": ["--column", "address"],
        "addresses by day": ["--column", "address", "--time", "time", "--window", "1d"],
        "paths by status": ["--column", "path", "--by", "status"],
        "pairs of address and agent": ["--column", "address", "--column", "agent"],
    }
    heading("The same log", "work", "time", "peak memory")
    runs = setting.processes(*([*F0, "count", path, *flags] for flags in calls.values()))
    for work, ran in zip(calls, runs, strict=True):
        row(work, figure(ran.seconds), figure(ran.megabytes, "MB"))
    tiny = _access_log(setting.folder, 10**6, 1_000)
    (start_up,) = setting.processes([*F0, "count", tiny, "--column", "address"])
    row(
        "start-up: the addresses of 1 MB",
        figure(start_up.seconds),
        figure(start_up.megabytes, "MB"),
    )
