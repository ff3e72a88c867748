import http.server
import threading
import time
import types
import urllib.parse

import pytest
import urllib3

ADDRESSES = ("JAXDSGE_DOWNLOAD_URL", "JAXDSGE_FRED_API_URL", "JAXDSGE_FRED_CSV_URL")


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """The cache is empty, and there is no key. Every address already leads to a closed port."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("JAXDSGE_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("FRED_API_KEY", raising=False)


@pytest.fixture
def server(offline, monkeypatch):
    """An HTTP server that answers from `script` while that lasts, and then by `answer(path, query)`."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            url = urllib.parse.urlsplit(self.path)
            query = dict(urllib.parse.parse_qsl(url.query))
            httpd.requests.append((url.path, query))
            httpd.host, httpd.headers = url.netloc, self.headers
            reply = httpd.script.pop(0) if httpd.script else httpd.answer(url.path, query)
            if reply is None:
                finished.wait(5)
                return
            status, body, *headers = reply
            body = body.encode() if isinstance(body, str) else body
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **dict(*headers)}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    finished = threading.Event()
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.requests, httpd.script, httpd.waits = [], [], []
        clock = types.SimpleNamespace(time=time.time, sleep=httpd.waits.append)
        monkeypatch.setattr(urllib3.util.retry, "time", clock)
        for name, path in zip(ADDRESSES, ("files", "api", "csv"), strict=True):
            monkeypatch.setenv(name, f"http://127.0.0.1:{httpd.server_port}/{path}")
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        finished.set()
        httpd.shutdown()
