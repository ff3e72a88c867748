"""One GET with a deadline, a size limit and bounded retries. No error holds the address asked for."""

import sys
import time
from typing import NamedTuple

from jaxdsge.errors import DataError
from jaxdsge.workbooks import MAX_BYTES

TIMEOUT = 60.0  # seconds for one request
ATTEMPTS = 5
MAX_TIMEOUTS = 3
MAX_WAIT = 60.0
_TIMED_OUT = "timed out"


class Unreachable(DataError):
    """No whole answer came."""


class Reply(NamedTuple):
    status: int
    body: bytes
    retry_after: str


def get(url: str) -> Reply:
    """The reply, whatever its status. After a time-out, 429 or 5xx it asks again, in 2, 4, 8, 16 seconds."""
    timeouts = 0
    for attempt in range(1, ATTEMPTS + 1):
        reply, pause = _request(url), 2.0**attempt
        if isinstance(reply, str):
            timeouts += 1
            if reply != _TIMED_OUT or timeouts == MAX_TIMEOUTS or attempt == ATTEMPTS:
                # Raised here, outside any handler, so that no exception with the address is chained to it.
                raise Unreachable(reply)
            print(f"No answer came in {TIMEOUT:g} s. Asking again.", file=sys.stderr)
        elif attempt == ATTEMPTS or not (reply.status == 429 or reply.status >= 500):
            return reply
        elif reply.retry_after.isdecimal():
            pause = max(pause, float(reply.retry_after))
        _wait(min(pause, MAX_WAIT))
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
        try:
            # With the library's own User-Agent: FRED's CSV address is reported to stall on unfamiliar ones.
            response = urllib.request.urlopen(url, timeout=TIMEOUT)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            while chunk := response.read1(1 << 16):
                body += chunk
                if len(body) > MAX_BYTES:
                    return f"the reply is larger than {MAX_BYTES // 10**6} MB"
                if time.monotonic() > deadline:
                    return _TIMED_OUT
            length = response.headers.get("Content-Length", "")
            if length.isdecimal() and len(body) < int(length):
                return "the reply was cut short"
            return Reply(response.status, bytes(body), response.headers.get("Retry-After", ""))
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, TimeoutError):
            return _TIMED_OUT
        return getattr(cause, "strerror", None) or type(cause).__name__
