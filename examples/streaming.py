"""From files that keep arriving to a store of daily sketches, and from that to retention.

A `TestStream` of paths stands in for `MatchContinuously("logs/*.csv")` or a queue of notifications,
since Beam's embedded runners do not poll. The rest is the same on any runner.
"""

import tempfile
from pathlib import Path

import apache_beam as beam
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms import window

from f0beam.pipelines import ReadAllElements, WriteSketches
from f0beam.pipelines.cli import main
from f0beam.transforms import BuildSketches

VISITS = Path(__file__).with_name("visits.csv")
FILES = 6
HOUR = 3600


def arriving_files(folder: Path) -> TestStream:
    """One in each hour. Each has visits of many days, as logs that come late do."""
    header, *rows = VISITS.read_text().splitlines(keepends=True)
    stream = TestStream()
    for hour in range(FILES):
        path = folder / f"visits-{hour}.csv"
        path.write_text(header + "".join(rows[hour::FILES]))
        stream.advance_watermark_to(hour * HOUR)
        stream.add_elements([window.TimestampedValue(str(path), hour * HOUR)])
    return stream.advance_watermark_to_infinity()


def keep_up_to_date(files: beam.PCollection, store: Path) -> None:
    """Beam's windows say how often to write. The times in the rows say which day a visit is in."""
    _ = (
        files
        | beam.WindowInto(window.FixedWindows(HOUR))
        | ReadAllElements(column="user", time="time", window="1d", bulk=True)
        | BuildSketches.PerKey()
        | WriteSketches(store)
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "store")
        with beam.Pipeline(argv=["--runner=BundleBasedDirectRunner", "--streaming"]) as pipeline:
            keep_up_to_date(pipeline | arriving_files(Path(scratch)), store)
        main(["retention", str(store), "--window", "1w"])  # as `f0 retention store --window 1w`
