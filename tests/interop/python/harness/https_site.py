"""Serves a folder at https://localhost, with a certificate from a temporary CA."""

import ssl
import threading
from contextlib import contextmanager
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import trustme


@contextmanager
def https_site(folder):
    """Yields the site's origin and the path of the CA's certificate."""
    authority = trustme.CA()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("localhost").configure_cert(context)
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with HTTPServer(("127.0.0.1", 0), handler) as site, authority.cert_pem.tempfile() as certificate:
        site.socket = context.wrap_socket(site.socket, server_side=True)
        threading.Thread(target=site.serve_forever).start()
        try:
            yield f"https://localhost:{site.server_port}", certificate
        finally:
            site.shutdown()
