"""Verifies the paseto plugin's tokens with pyseto, using the key that the plugin publishes."""

import json
from base64 import urlsafe_b64decode, urlsafe_b64encode
from datetime import datetime, timedelta

import pyseto
import pytest


@pytest.fixture
def published(starter):
    [key] = starter.get("/plugins/paseto/keys/paseto")["keys"]
    return key


def verify(token, published):
    key = pyseto.Key.from_paserk(published["paserk"])
    return pyseto.decode(key, token, deserializer=json, aud="https://api.example.com")


def test_a_token_verifies(starter, published):
    verified = verify(starter.token("reports"), published)
    claims = verified.payload
    assert (verified.version, verified.purpose) == ("v4", "public")
    assert (claims["iss"], claims["sub"], claims["scope"]) == (starter.url, "reports", "invoices:read")
    issued, expires = (datetime.fromisoformat(claims[name]) for name in ("iat", "exp"))
    assert expires - issued == timedelta(minutes=5)


def test_the_footer_names_the_key_by_its_paserk_id(starter, published):
    kid = pyseto.Key.from_paserk(published["paserk"]).to_paserk_id()
    assert published["kid"] == kid
    assert verify(starter.token("reports"), published).footer == {"kid": kid}


def test_a_tampered_token_is_refused(starter, published):
    version, purpose, body, footer = starter.token("reports").split(".")
    widened = urlsafe_b64encode(urlsafe_b64decode(body + "==").replace(b"invoices:read", b"invoices:write"))
    with pytest.raises(pyseto.VerifyError):
        verify(".".join([version, purpose, widened.decode().rstrip("="), footer]), published)
