"""A stand-in for KNMI's service on the loopback interface. Its values are made up."""

import contextlib
import http.server
import threading
import urllib.parse

import pandas as pd

PREAMBLE = """\
# SOURCE: made up for tests
#
# STN         LON(east)   LAT(north)  ALT(m)      NAME
# 901         4.500       52.400      -3.30       Noord Een
# 902:        5.100       52.100      1.90        Zuid
# FXX       : Gust (in 0.1 m/s)
# STN,YYYYMMDD,  FXX
"""


class Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(
            urllib.parse.parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode())
        )
        self.server.requests.append(form)
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "silence":
            self.rfile.read(1)  # until the client hangs up
            return
        if fault in (301, 302, 303, 307, 308):
            self.send_response(fault)
            self.send_header("Location", "/moved")
            self.send_header("Content-Length", "0")
            self.end_headers()
            return
        if isinstance(fault, int):
            self.send_error(fault)
            return
        asked = [s for s in ("901", "902") if form["stns"] == "ALL" or s in form["stns"].split(":")]
        days = pd.date_range(form["start"], form["end"])
        rows = "".join(f"  {s},{day:%Y%m%d},{10 * day.day:5}\n" for s in asked for day in days)
        text = {"page": "<h1>Query Error</h1>", "empty": PREAMBLE}.get(fault, PREAMBLE + rows)
        body = (fault(text) if callable(fault) else text).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:-2] if fault == "cut" else body)

    def log_message(self, *args):
        """Keep the test output clean."""


@contextlib.contextmanager
def knmi_server():
    """Yield a server that records its `requests` and first answers with any queued `faults`.

    A fault is an HTTP status, one of the names above, or a function that alters the answer.
    """
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.faults = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/daggegevens"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
