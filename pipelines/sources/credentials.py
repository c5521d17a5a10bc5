"""Keeps credentials out of a job's graph and its shuffles, which runners store and show.

The secret options stay in the process that was given them, and the job holds only a random ticket
for them. A worker in another process uses its own.
"""

import re
import uuid
from collections.abc import Mapping
from typing import Any

_SECRET_NAME = re.compile("access_key|session_token|connection_string|password")
_SIGNED_URL = re.compile(r"[a-z]+://([^/]*@|.*\?)")
_TICKETS: dict[tuple[tuple[str, Any], ...], str] = {}


def is_secret(name: str, value: Any) -> bool:
    return bool(_SECRET_NAME.search(name) or _SIGNED_URL.match(str(value)))


def deposit(secrets: Mapping[str, Any]) -> str:
    """Returns their ticket, which is empty if there are none."""
    if not secrets:
        return ""
    return _TICKETS.setdefault(tuple(sorted(secrets.items())), uuid.uuid4().hex)


def redeem(ticket: str) -> dict[str, Any] | None:
    """None in any other process than the one that gave the ticket."""
    return next((dict(secrets) for secrets, own in list(_TICKETS.items()) if own == ticket), None)
