"""Web servers' logs, against a regular expression."""

import gzip
import random
import re

import pytest
from reads import error, file, read, scanned

pytestmark = pytest.mark.usefixtures("folder")
NAMES = [
    "address",
    "user",
    "time",
    "method",
    "path",
    "protocol",
    "status",
    "bytes",
    "referer",
    "agent",
]
TIME = "01/Mar/2026:09:00:00 +0100"
START = f"192.0.2.1 - - [{TIME}]"
SOUND = f'{START} "GET / HTTP/1.1" 200 5 "-" "a"\n'
QUOTED = r'"((?:[^"\\]|\\.)*)"'
LINE = re.compile(
    rf'([^ "]+) - ([^"\[]+) \[([^\["]*)\] {QUOTED} (\d{{1,18}}|-) (\d{{1,18}}|-)'
    rf"(?: {QUOTED} {QUOTED})?"
)


def cells(line, *names):
    found = scanned(file("a.log", line), *names, format="access_log")
    assert not found.bad, found.bad
    return found.rows[0]


def test_every_column():
    line = (
        f'::1 id b [{TIME}] "GET /a?b=c HTTP/2.0" 404 - "http://x/" "A (b; c)" "10.0.0.1" 0.2\r\n'
    )
    expected = "::1", "b", TIME, "GET", "/a?b=c", "HTTP/2.0", 404, None, "http://x/", "A (b; c)"
    assert cells(line, *NAMES) == expected
    assert cells(f'{START} "GET / HTTP/1.1" 200 5 1043', "bytes", "agent") == (5, None)
    for user in ("ann lee", '""', "a [b] c"):
        assert cells(f'h - {user} [{TIME}] "-" 401 1', "user", "time") == (user, TIME)
    assert cells('h - - [2026-03-01T09:00:00Z] "-" 401 1', "time") == ("2026-03-01T09:00:00Z",)


@pytest.mark.parametrize(
    "request_line,parts",
    [
        ("GET /a b HTTP/1.1", ("GET", "/a b", "HTTP/1.1")),
        ("M-SEARCH * HTTP/1.1", ("M-SEARCH", "*", "HTTP/1.1")),
        ("GET /old", ("GET", "/old", None)),
        (r"GET /\"a\\ HTTP/1.0", ("GET", '/"a\\\\', "HTTP/1.0")),
        *((odd, (None, None, None)) for odd in ("", "-", "HELP", r"\x16\x03 /", "GET HTTP/1.1")),
    ],
)
def test_requests(request_line, parts):
    assert cells(f'{START} "{request_line}" 400 0', "method", "path", "protocol") == parts


def test_both_servers_escapes_give_one_value_and_no_two_values_become_one():
    agents = [r"\"é\" \\", r"\x22\xC3\xA9\x22 \x5C", r"\xff", "\udcff", r"\\xff", r"\x5Cxff", "é"]
    text = "".join(f'{START} "-" 200 1 "-" "{agent}"\n' for agent in agents)
    found = scanned(file("a.log", text.encode(errors="surrogateescape")), "agent").rows
    assert found == [('"é" \\\\',)] * 2 + [(r"\xff",)] * 2 + [(r"\\xff",)] * 2 + [("é",)]


@pytest.mark.parametrize(
    "line,words",
    [
        (f'example.org:80 {START} "GET / HTTP/1.1" 200 5', "three fields"),
        (f'10.0.0.1, {START} "GET / HTTP/1.1" 200 5', "three fields"),
        ("[error] 7#7: open() failed", "no [time]"),
        (SOUND[:55] + SOUND[:-1], "quotes are not closed"),
        (SOUND[:-9] + SOUND[:-1], "the status and the bytes"),
        (SOUND[:-1] * 2, "referer and agent"),
    ],
)
def test_a_line_of_another_form_is_a_bad_row(line, words):
    path = file("access_log", f"{SOUND}\n{line}\n{SOUND}")
    assert "access_log, line 3: " in error(path, column="address")
    (bad,) = read(path, column="address", skip_bad_rows=True).bad
    assert words in bad.error and bad.content == line


def test_how_it_is_told():
    text = SOUND[20:] + SOUND + SOUND.replace("200", "404")
    path = file("access.log.2.gz", gzip.compress(text.encode()))
    assert read(path, column="status", skip_bad_rows=True).count == 2
    assert "say what to count" in error(path)
    zoned = SOUND.replace(TIME, "2026-03-01 09:00:00.000000 America/Argentina/Buenos_Aires")
    assert read(file("c.log", zoned), column="status").count == 1
    assert read(file("a.log", text)).count == 3  # its lines
    assert read(file("b.log", SOUND), column="6", no_header=True, delimiter="space").count == 1


def test_mutated_lines_agree_with_a_regular_expression():
    rng, lines = random.Random(0), []
    for number in range(3000):
        line = list(
            f'h{number} - u [{TIME}] "GET /{"a" * rng.randrange(99)} HTTP/1.1" 200 5 "r" "b"'
        )
        at = rng.randrange(len(line) + 1)
        line[at : at + rng.choice((0, 1, 9))] = rng.choice(
            ["", " ", '"', "[", "]", "-", "7", '\\"']
        )
        lines.append("".join(line))
    path = file("a.log", "\n".join(lines))
    found = scanned(path, "address", "status", "agent", format="access_log", split_bytes=50_000)
    assert len(found.rows) + len(found.bad) == len(lines) and len(found.bad) > 300
    rows = iter(found.rows)
    for number, line in enumerate(lines, 1):
        row, truth = None if number in found.bad else next(rows), LINE.fullmatch(line)
        if truth and "\\" not in line and "-" not in (truth[1], truth[5], truth[8]):
            assert row == (truth[1], int(truth[5]), truth[8]), line
