"""Verifies access tokens with PyJWT, which is configured with only the issuer."""

import json

import jwt
import pytest
import yaml
from jwt.utils import base64url_decode, base64url_encode

from harness.server import CHECKOUT, serving

# From the schema, so that a new algorithm is tested as soon as it can be configured.
SCHEMA = json.loads((CHECKOUT / "schemas/config.schema.json").read_text())
ALGORITHMS = SCHEMA["definitions"]["Algorithm"]["enum"]

pytestmark = pytest.mark.parametrize("algorithm", ALGORITHMS)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    clients = [
        {
            "client_id": f"uses-{algorithm}",
            "secret": {"generate": True},
            "grant_types": ["client_credentials"],
            "scopes": ["invoices:read"],
            "tokens": {"algorithm": algorithm},
        }
        for algorithm in ALGORITHMS
    ]
    with serving(tmp_path_factory.mktemp("algorithms"), yaml.safe_dump({"clients": clients})) as server:
        yield server


def verify(server, token, algorithm):
    metadata = server.discovery()
    assert (metadata["issuer"], metadata["jwks_uri"]) == (server.url, f"{server.url}/jwks")
    return jwt.decode_complete(
        token,
        jwt.PyJWKClient(metadata["jwks_uri"]).get_signing_key_from_jwt(token),
        algorithms=[algorithm],
        issuer=metadata["issuer"],
        audience="https://api.example.com",
        # RFC 9068 section 2.2.
        options={"require": ["iss", "exp", "aud", "sub", "client_id", "iat", "jti"]},
    )


def test_a_token_verifies(server, algorithm):
    verified = verify(server, server.token(f"uses-{algorithm}"), algorithm)
    header, claims = verified["header"], verified["payload"]
    assert (header["alg"], header["typ"]) == (algorithm, "at+jwt")
    assert claims["sub"] == claims["client_id"] == f"uses-{algorithm}"
    assert claims["scope"] == "invoices:read"
    assert claims["exp"] - claims["iat"] == 3600


def test_a_tampered_token_is_refused(server, algorithm):
    header, payload, signature = server.token(f"uses-{algorithm}").split(".")
    widened = base64url_encode(base64url_decode(payload).replace(b"invoices:read", b"invoices:write"))
    with pytest.raises(jwt.InvalidSignatureError):
        verify(server, f"{header}.{widened.decode()}.{signature}", algorithm)
