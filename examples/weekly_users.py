"""Daily users, rolled up to weeks. Daily counts do not add up, but daily sketches merge."""

import datetime
from pathlib import Path

import pyarrow.csv

from f0beam.sketches import Estimate, Minimum, merge_bytes


def weekly_users(path: Path) -> dict[datetime.date, Estimate]:
    days: dict[datetime.date, Minimum] = {}
    for visit in pyarrow.csv.read_csv(path).to_pylist():
        days.setdefault(visit["time"].date(), Minimum()).add(visit["user"])

    weeks: dict[datetime.date, list[bytes]] = {}
    for day, sketch in days.items():  # these bytes are all that has to be kept of a day
        monday = day - datetime.timedelta(day.weekday())
        weeks.setdefault(monday, []).append(sketch.to_bytes())
    return {monday: merge_bytes(stored).estimate() for monday, stored in weeks.items()}


if __name__ == "__main__":
    for week, users in weekly_users(Path(__file__).with_name("visits.csv")).items():
        print(week, users)
