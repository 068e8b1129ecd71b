"""A client's DPoP key, which signs proofs (RFC 9449)."""

import base64
import hashlib
import time
import uuid

import jwt
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm


class Key:
    def __init__(self):
        self._private = ec.generate_private_key(ec.SECP256R1())

    def proof(self, method, url, **optional):
        claims = {"jti": str(uuid.uuid4()), "iat": int(time.time()), "htm": method, "htu": url}
        claims |= {name: value for name, value in optional.items() if value}
        header = {"typ": "dpop+jwt", "jwk": ECAlgorithm.to_jwk(self._private.public_key(), as_dict=True)}
        return jwt.encode(claims, self._private, "ES256", header)

    def headers(self, method, url, token, nonce=None):
        ath = base64.urlsafe_b64encode(hashlib.sha256(token.encode()).digest()).rstrip(b"=").decode()
        return {"Authorization": f"DPoP {token}", "DPoP": self.proof(method, url, ath=ath, nonce=nonce)}
