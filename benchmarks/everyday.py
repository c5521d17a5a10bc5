"""The jobs that people run every day, on a table of events, beside DuckDB and ClickHouse."""

import statistics
from dataclasses import dataclass
from pathlib import Path

from benchmarks import inputs
from benchmarks.harness import F0, Setting, figure, heading, peer, process, row

_ROWS = 60_000_000  # of Parquet; the texts have a fifth as many
_FEW_ROWS = 1000  # on which a call is all start-up


@dataclass(frozen=True)
class Job:
    """One question, as `f0`'s flags and as SQL. With `house_only`, DuckDB's time does not count:
    its sketch has 64 registers, so for many keys it holds far less than the others do."""

    name: str
    ending: str
    column: str = "user"
    flags: tuple[str, ...] = ()
    keys: str = ""
    condition: str = "true"
    house_only: bool = False

    def commands(self, path: Path) -> list[list[object]]:
        """Those of f0beam, DuckDB and ClickHouse."""
        return [
            [*F0, "count", path, "--column", self.column, *self.flags, "--json"],
            peer("duckdb_query", self._sql("approx_count_distinct", f"'{path}'")),
            peer("clickhouse_query", self._sql("uniq", f"file('{path}')")),
        ]

    def _sql(self, function: str, source: str) -> str:
        rest = f'{function}("{self.column}") from {source} where {self.condition}'
        return f"select {self.keys}, {rest} group by all" if self.keys else f"select {rest}"


def _by_day(name: str, ending: str) -> Job:
    flags = ("--by=country", "--time=time", "--window=1d")
    return Job(name, ending, flags=flags, keys="country, cast(time as date)")


def _parquet_jobs(ending: str) -> list[Job]:
    return [
        Job("users", ending),
        Job("sessions (text)", ending, column="session"),
        Job("by country", ending, flags=("--by=country",), keys="country"),
        _by_day("by country and day", ending),
        Job("by page (100,000 keys)", ending, flags=("--by=page",), keys="page", house_only=True),
        Job("buyers (a filter)", ending, flags=("--where=event=buy",), condition="event = 'buy'"),
    ]


_TEXT_JOBS = [
    Job("CSV", "csv"),
    _by_day("CSV by country and day", "csv"),
    Job("CSV in gzip", "csv.gz"),
    Job("JSON Lines", "jsonl"),
]


@dataclass(frozen=True)
class _Cost:
    start_up: float
    work: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.start_up:.2f} + {self.work:.2f} s, {figure(self.megabytes, 'MB')}"


def _costs(setting: Setting, job: Job) -> list[_Cost]:
    """The programs take turns. Each figure is the least of its runs, since other users of a machine
    only ever add time, and a difference of two medians would have the noise of both."""
    rows = setting.size(_ROWS if job.ending.endswith("parquet") else _ROWS // 5)
    large = job.commands(inputs.events(setting.folder, rows, job.ending))
    small = job.commands(inputs.events(setting.folder, _FEW_ROWS, job.ending))
    rounds = [[process(command) for command in large + small] for _ in range(setting.runs)]
    costs = []
    for place in range(len(large)):
        whole = min(ran[place].seconds for ran in rounds)
        start_up = min(ran[len(large) + place].seconds for ran in rounds)
        megabytes = min(ran[place].megabytes for ran in rounds)
        costs.append(_Cost(start_up, max(whole - start_up, 0.01), megabytes))
    return costs


def _race(setting: Setting, title: str, jobs: list[Job]) -> None:
    heading(title, "job", "f0beam", "DuckDB", "ClickHouse", "ratio", "with start-up")
    net_ratios, whole_ratios = [], []
    for job in jobs:
        ours, duck, house = _costs(setting, job)
        peers = [house] if job.house_only else [duck, house]
        net = min(cost.work for cost in peers) / ours.work
        whole = min(cost.start_up + cost.work for cost in peers) / (ours.start_up + ours.work)
        row(job.name, ours, duck, house, figure(net, "×"), figure(whole, "×"))
        net_ratios.append(net)
        whole_ratios.append(whole)
    means = [statistics.geometric_mean(ratios) for ratios in (net_ratios, whole_ratios)]
    row("geometric mean", "", "", "", *(figure(mean, "×") for mean in means))


def everyday(setting: Setting) -> None:
    title = "Everyday jobs: start-up + work, and peak memory"
    _race(setting, title, _parquet_jobs("zstd.parquet") + _TEXT_JOBS)
    _race(setting, "The same, on Parquet in Snappy", _parquet_jobs("snappy.parquet"))
