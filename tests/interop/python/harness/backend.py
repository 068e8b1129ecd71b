"""An HTTP backend that echoes each request as JSON."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Echo(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        headers = [(name.lower(), value) for name, value in self.headers.items()]
        self.send_response(200)
        self.end_headers()
        request = {"method": self.command, "path": self.path, "headers": headers, "body": body}
        self.wfile.write(json.dumps(request).encode())

    do_POST = do_OPTIONS = do_GET


@contextmanager
def echo():
    """Runs the backend, and yields its `host:port`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Echo) as backend:
        threading.Thread(target=backend.serve_forever).start()
        try:
            yield f"127.0.0.1:{backend.server_port}"
        finally:
            backend.shutdown()
