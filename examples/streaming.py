"""Distinct users for each page and minute, on a stream, with a new pane for each late event.

`TestStream` plays the part of Pub/Sub or Kafka, so that it runs locally.
"""

import apache_beam as beam
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms import trigger, window

from f0beam.sketches import Estimate
from f0beam.transforms import CountDistinct


def visits() -> TestStream:
    def at(second: int, page: str, *users: str) -> list[window.TimestampedValue]:
        return [window.TimestampedValue((page, user), second) for user in users]

    stream = TestStream().advance_watermark_to(0)
    stream.add_elements(at(5, "/docs", "u1", "u2", "u1") + at(40, "/blog", "u3"))
    stream.advance_watermark_to(61).add_elements(at(70, "/docs", "u2"))
    stream.advance_watermark_to(75).add_elements(at(50, "/docs", "u4"))  # late
    return stream.advance_watermark_to(121).advance_watermark_to_infinity()


def show(
    count: tuple[str, Estimate], minute: window.IntervalWindow = beam.DoFn.WindowParam
) -> None:
    print(f"minute {int(minute.start) // 60} {count[0]} {count[1].value}")


if __name__ == "__main__":
    with beam.Pipeline(argv=["--runner=BundleBasedDirectRunner", "--streaming"]) as pipeline:
        minutes = beam.WindowInto(
            window.FixedWindows(60),
            trigger=trigger.AfterWatermark(late=trigger.AfterCount(1)),
            accumulation_mode=trigger.AccumulationMode.ACCUMULATING,
            allowed_lateness=300,
        )
        _ = pipeline | visits() | minutes | CountDistinct.PerKey() | beam.Map(show)
