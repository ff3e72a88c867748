"""One GET with a deadline, a size limit and bounded retries.

The address may hold a key, so no error and no log holds the address.
"""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from jaxdsge.errors import DataError
from jaxdsge.workbooks import MAX_BYTES

if TYPE_CHECKING:
    import urllib3

TIMEOUT = 60.0  # seconds for one request
ATTEMPTS = 5
MAX_WAIT = 60
_TIMED_OUT = "timed out"


class Unreachable(DataError):
    """No whole answer came."""


class Reply(NamedTuple):
    status: int
    body: bytes


def get(url: str) -> Reply:
    """The reply, whatever its status. After a time-out, 429 or 5xx it asks again."""
    import urllib3

    if not url.startswith(("http://", "https://")):
        raise Unreachable("the address does not begin with http:// or https://")
    retries = urllib3.Retry(
        total=None,
        connect=1,
        read=2,
        redirect=10,
        other=0,
        status=ATTEMPTS - 1,
        status_forcelist=[429, *range(500, 600)],
        raise_on_status=False,
        backoff_factor=2,
        retry_after_max=MAX_WAIT,
    )
    try:
        with (
            _unlogged(),
            _connections(url) as connections,
            connections.request("GET", url, retries=retries, timeout=TIMEOUT, preload_content=False) as reply,
        ):
            return Reply(reply.status, _body(reply))
    except Unreachable:
        raise
    except (urllib3.exceptions.HTTPError, ValueError) as error:
        reason = _reason(error)
    raise Unreachable(reason)  # outside the handler, so that no exception with the address is chained to it


def _connections(url: str) -> "urllib3.PoolManager":
    """Through the environment's proxy, which urllib3 does not look for."""
    import urllib.parse
    import urllib.request

    import urllib3

    # Python's own User-Agent: FRED's CSV address is reported to stall on unfamiliar ones.
    headers, target = dict(urllib.request.OpenerDirector().addheaders), urllib.parse.urlsplit(url)
    address = urllib.request.getproxies().get(target.scheme)
    if not address or urllib.request.proxy_bypass(target.netloc):
        return urllib3.PoolManager(headers=headers)
    proxy = urllib3.util.parse_url(address if "://" in address else f"http://{address}")
    login = urllib3.make_headers(proxy_basic_auth=proxy.auth and urllib.parse.unquote(proxy.auth))
    return urllib3.ProxyManager(proxy.url, headers=headers, proxy_headers=login)


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    """urllib3 logs the address of each request and retry. Other threads' requests are logged as ever."""
    import logging

    own = threading.get_ident()

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return threading.get_ident() != own

    with contextlib.ExitStack() as stack:
        for name in list(logging.root.manager.loggerDict):
            if name.startswith("urllib3"):
                logging.getLogger(name).addFilter(is_of_another_thread)
                stack.callback(logging.getLogger(name).removeFilter, is_of_another_thread)
        yield


def _body(reply: "urllib3.BaseHTTPResponse") -> bytes:
    deadline, body = time.monotonic() + TIMEOUT, bytearray()
    while chunk := reply.read1(1 << 16):
        body += chunk
        if len(body) > MAX_BYTES:
            raise Unreachable(f"the reply is larger than {MAX_BYTES // 10**6} MB")
        if time.monotonic() > deadline:
            raise Unreachable(_TIMED_OUT)
    return bytes(body)


def _reason(error: BaseException) -> str:
    """The first cause, in words that do not quote the address."""
    from urllib3.exceptions import IncompleteRead

    while cause := error.__cause__ or error.__context__:
        error = cause
    if isinstance(error, TimeoutError):
        return _TIMED_OUT
    if isinstance(error, IncompleteRead):
        return "the reply was cut short"
    return getattr(error, "strerror", None) or type(error).__name__
