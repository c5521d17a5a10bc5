"""Asks a store again after a fault that may pass."""

import time
from collections.abc import Callable
from typing import TypeVar

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import StorageError
from f0beam.sketches.errors import F0Error

T = TypeVar("T")
PAUSES = (0.1, 0.3, 1.0, 3.0, 8.0)  # seconds before each further try
# The clients' errors, by name, that a missing credential or a malformed path gives.
_LASTING = {
    "NoCredentialsError",
    "PartialCredentialsError",
    "ParamValidationError",
    "DefaultCredentialsError",
    "ClientAuthenticationError",
}
_CHANGED = 412
_PASSING = (408, 429)


def retried(path: str, doing: str, step: Callable[[], T]) -> T:
    """A refusal that will not change is the user's to mend, and anything else is asked again."""
    pauses = list(PAUSES)
    while True:
        try:
            return step()
        except (F0Error, MemoryError):
            raise
        except Exception as error:  # noqa: BLE001  (each client library has errors of its own)
            reason = str(error).strip().partition("\n")[0] or type(error).__name__
            if _status(error) == _CHANGED:
                raise StorageError(f"{path} changed while it was read") from None
            if _is_lasting(error):
                raise BadInput(f"{path} cannot be {doing}: {reason}", path) from None
            if not pauses:
                problem = f"could not be {doing}, in {len(PAUSES) + 1} tries"
                raise StorageError(f"{path} {problem}: {reason}") from None
        time.sleep(pauses.pop(0))


def is_conflict(error: BaseException) -> bool:
    """Whether a conditional write failed because the object is no longer what it was."""
    return _status(error) in (404, 409, _CHANGED)


def _is_lasting(error: BaseException) -> bool:
    status = _status(error)
    if status is None:
        return type(error).__name__ in _LASTING
    return 300 <= status < 500 and status not in _PASSING and not _is_timeout(error)


def _is_timeout(error: BaseException) -> bool:
    """S3 answers one with the status 400."""
    response = getattr(_cause(error), "response", None)
    return isinstance(response, dict) and response.get("Error", {}).get("Code") == "RequestTimeout"


def _cause(error: BaseException) -> BaseException:
    """Beam wraps its clients' errors, and boto3 those of an upload."""
    details = getattr(error, "exception_details", None)
    inner = next(iter(details.values()), None) if isinstance(details, dict) else None
    if isinstance(inner, Exception):
        return _cause(inner)
    if type(error).__name__ == "S3UploadFailedError" and error.__context__ is not None:
        return error.__context__
    return error


def _status(error: BaseException) -> int | None:
    """That of HTTP, wherever the client keeps it."""
    error = _cause(error)
    if isinstance(error, FileNotFoundError):
        return 404
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        code = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    else:
        code = getattr(error, "code", None) or getattr(error, "status_code", None)
    return int(code) if isinstance(code, int) else None
