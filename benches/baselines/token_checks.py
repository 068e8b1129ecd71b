"""Checks that a server's replies are real tokens of the kind that was asked for."""

import jwt

from support import fixtures, workloads
from support.server import Server

RSA_BITS = 2048


def check_jwt(server: Server, client_id: str) -> None:
    token = workloads.token(server, client_id)
    key = jwt.PyJWKSet.from_dict(server.get(server.keys_path).ok().json())[
        jwt.get_unverified_header(token)["kid"]
    ]
    claims = jwt.decode(token, key.key, [client_id.upper()], audience=fixtures.AUDIENCE)
    if claims["scope"] != fixtures.SCOPE or (client_id == fixtures.RS256 and key.key.key_size != RSA_BITS):
        raise RuntimeError(f"{server.name}'s token has another scope or size of key: {claims}")
    if token == workloads.token(server, client_id):
        raise RuntimeError(f"{server.name} gave the same token twice")


def check_opaque(server: Server) -> None:
    token, credentials = workloads.token(server, fixtures.OPAQUE), server.credentials(fixtures.OPAQUE)
    real, forged = (
        server.post(server.introspection_path, {"token": value}, credentials).ok()["active"]
        for value in (token, token[::-1])
    )
    if token.count(".") == 2 or not real or forged:
        raise RuntimeError(f"{server.name}'s token is not opaque, or its introspection is wrong")


def check_same_shape(bare: Server, grantry: Server, client_id: str) -> None:
    """Checks that the bare handler's JWT has the same fields and size as Grantry's.

    Its signature cannot be verified, because the bare handler publishes no keys.
    """
    theirs, ours = (_shape(workloads.token(server, client_id)) for server in (bare, grantry))
    if theirs != ours:
        raise RuntimeError(f"the bare handler's token has drifted from Grantry's:\n{theirs}\n{ours}")


def _shape(token: str) -> dict[str, object]:
    """Returns a JWT's fields, with each value that varies replaced by its length."""
    parts = jwt.decode_complete(token, options={"verify_signature": False})
    fields = parts["header"] | parts["payload"] | {"signature": parts["signature"].hex()}
    varying = ("kid", "iss", "exp", "iat", "jti", "signature")
    return {name: len(str(value)) if name in varying else value for name, value in fields.items()}
