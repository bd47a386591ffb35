"""A reverse proxy on loopback that serves one service under /lift, and fails when told to."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import httpx


@contextmanager
def gateway(url):
    """`fault(method, path)` gives a status to answer with, "lose" to drop the service's reply, or None."""
    state = SimpleNamespace(calls=[], fault=lambda method, path: None)

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            body, path = self.rfile.read(int(self.headers.get("content-length", 0))), self.path.removeprefix("/lift")
            state.calls.append((self.command, path, self.headers.get("idempotency-key")))
            fault = state.fault(self.command, path) if path != self.path else 404
            if isinstance(fault, int):
                self.send_error(fault)
                return
            reply = service.request(self.command, path, content=body, headers=dict(self.headers))
            if fault != "lose":
                self.send_response(reply.status_code)
                self.send_header("Content-Type", reply.headers["content-type"])
                self.end_headers()
                self.wfile.write(reply.content)

        do_GET = do_POST = forward  # noqa: N815

        def log_message(self, *_):
            pass

    with (
        httpx.Client(base_url=url, timeout=60, trust_env=False) as service,
        ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server,
    ):
        state.url = f"http://127.0.0.1:{server.server_port}/lift"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield state
        finally:
            server.shutdown()
