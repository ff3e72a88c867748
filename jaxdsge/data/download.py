"""One GET with a deadline, a size limit and bounded retries. No error holds the address asked for."""

import time
from typing import NamedTuple

from jaxdsge import __version__
from jaxdsge.data.grid import MAX_BYTES
from jaxdsge.errors import DataError

TIMEOUT = 60.0  # seconds for one request
ATTEMPTS = 5
MAX_WAIT = 60.0


class Unreachable(DataError):
    """No whole answer came."""


class Reply(NamedTuple):
    status: int
    body: bytes
    retry_after: str


def get(url: str) -> Reply:
    """The reply, whatever its status; after 429 or 5xx it asks again, waiting 2, 4, 8 and 16 seconds."""
    for attempt in range(1, ATTEMPTS + 1):
        reply = _request(url)
        if isinstance(reply, str):
            # Raised here, outside any handler, so that no exception with the address is chained to it.
            raise Unreachable(reply)
        if attempt == ATTEMPTS or not (reply.status == 429 or reply.status >= 500):
            return reply
        asked = float(reply.retry_after) if reply.retry_after.isdecimal() else 0.0
        _wait(min(max(2.0**attempt, asked), MAX_WAIT))
    raise AssertionError


def _wait(seconds: float) -> None:
    time.sleep(seconds)


def _request(url: str) -> Reply | str:
    """The reply, or the reason why there is none."""
    import http.client
    import urllib.error
    import urllib.request

    if not url.startswith(("http://", "https://")):
        return "the address does not begin with http:// or https://"
    deadline, body = time.monotonic() + TIMEOUT, bytearray()
    try:
        request = urllib.request.Request(url, headers={"User-Agent": f"jaxdsge/{__version__}"})
        try:
            response = urllib.request.urlopen(request, timeout=TIMEOUT)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            while chunk := response.read1(1 << 16):
                body += chunk
                if len(body) > MAX_BYTES:
                    return f"the reply is larger than {MAX_BYTES // 10**6} MB"
                if time.monotonic() > deadline:
                    return "timed out"
            length = response.headers.get("Content-Length", "")
            if length.isdecimal() and len(body) < int(length):
                return "the reply was cut short"
            return Reply(response.status, bytes(body), response.headers.get("Retry-After", ""))
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, TimeoutError):
            return "timed out"
        return getattr(cause, "strerror", None) or type(cause).__name__
