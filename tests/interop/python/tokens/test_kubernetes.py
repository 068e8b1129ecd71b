"""Tests the jwt-bearer plugin with a mock Kubernetes API server that has a private CA and needs a token."""

import json
import ssl
import threading
import time
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from ipaddress import ip_address

import jwt
import pytest
import requests
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from harness.server import CHECKOUT, TIMEOUT, serving

ISSUER = "https://kubernetes.default.svc.cluster.local"
SIGNING_KEY = rsa.generate_private_key(65537, 2048)


def certificate(name, key, issuer=None):
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer_name, issuer_key = issuer or (subject, key)
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer_name,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(1),
        now + timedelta(1),
    )
    builder = builder.add_extension(x509.BasicConstraints(ca=issuer is None, path_length=None), True)
    builder = builder.add_extension(
        x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
    )
    return builder.sign(issuer_key, hashes.SHA256())


class ApiServer(BaseHTTPRequestHandler):
    def do_GET(self):
        key = jwt.algorithms.RSAAlgorithm.to_jwk(SIGNING_KEY.public_key(), as_dict=True)
        self.send_response(200 if self.headers["Authorization"] == "Bearer pod-token" else 401)
        body = json.dumps({"keys": [key]}).encode()
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def cluster(tmp_path):
    ca_key, own_key, other_key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(3))
    ca, pem = certificate("cluster", ca_key), serialization.Encoding.PEM
    own = certificate("api", own_key, (ca.subject, ca_key))
    private = own_key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "api.pem").write_bytes(own.public_bytes(pem) + private)
    (tmp_path / "ca.crt").write_bytes(ca.public_bytes(pem))
    (tmp_path / "other.crt").write_bytes(certificate("other", other_key).public_bytes(pem))
    (tmp_path / "token").write_text("pod-token\n")
    (tmp_path / "stale").write_text("old-token\n")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "api.pem")
    with HTTPServer(("127.0.0.1", 0), ApiServer) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"https://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(
    ("ca", "bearer", "namespace", "status"),
    [
        ("ca.crt", "token", "billing", 200),
        ("ca.crt", "token", "default", 400),
        ("other.crt", "token", "billing", 503),
        ("ca.crt", "stale", "billing", 503),
        ("missing", "token", "billing", 503),
    ],
)
def test_a_service_account_uses_its_token_again_and_again(tmp_path, cluster, ca, bearer, namespace, status):
    example = (CHECKOUT / "plugins/jwt-bearer/example/grantry.yaml").read_text()
    mount = "/var/run/secrets/kubernetes.io/serviceaccount"
    example = example.replace(f"{mount}/ca.crt", f"../{ca}").replace(f"{mount}/token", f"../{bearer}")
    (tmp_path / "example").mkdir()
    (tmp_path / "example/grantry.yaml").write_text(
        example.replace("https://kubernetes.default.svc/", f"{cluster}/")
    )
    now = int(time.time())
    claims = {
        "iss": ISSUER,
        "aud": ["https://auth.example.com"],
        "sub": f"system:serviceaccount:{namespace}:reports",
        "iat": now,
        "nbf": now,
        "exp": now + 3600,
        "kubernetes.io": {"namespace": namespace, "serviceaccount": {"name": "reports"}},
    }
    form = {
        "grant_type": "urn:ietf:params:oauth:grant-type:jwt-bearer",
        "client_id": "reports",
        "assertion": jwt.encode(claims, SIGNING_KEY, "RS256"),
    }
    with serving(tmp_path, config=tmp_path / "example") as server:
        replies = [requests.post(f"{server.url}/token", form, timeout=TIMEOUT) for _ in range(2)]
    assert [reply.status_code for reply in replies] == [status, status], (tmp_path / "log").read_text()
