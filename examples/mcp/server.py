"""An MCP server that takes Grantry's access tokens, with one tool that tells who is calling."""

import argparse
import asyncio
import logging

import jwt
from mcp.server import MCPServer
from mcp.server.auth.middleware.auth_context import get_access_token
from mcp.server.auth.provider import AccessToken
from mcp.server.auth.settings import AuthSettings
from pydantic import AnyHttpUrl

log = logging.getLogger(__name__)


class Verifier:
    def __init__(self, issuer: str, audience: str) -> None:
        self.issuer = issuer
        self.audience = audience
        self.keys = jwt.PyJWKClient(f"{issuer}/jwks")

    async def verify_token(self, token: str) -> AccessToken | None:
        try:
            # In a thread, since it may have to fetch the keys.
            return await asyncio.to_thread(self.verify, token)
        except jwt.PyJWTError as error:
            log.warning("refused a token: %s", error)
            return None

    def verify(self, token: str) -> AccessToken:
        key = self.keys.get_signing_key_from_jwt(token)
        decoded = jwt.decode_complete(
            token, key, algorithms=[key.algorithm_name], issuer=self.issuer, audience=self.audience
        )
        claims = decoded["payload"]
        # The same keys sign ID tokens (RFC 9068, section 4).
        if decoded["header"].get("typ") != "at+jwt":
            raise jwt.InvalidTokenError("it is no access token")
        if "cnf" in claims:
            raise jwt.InvalidTokenError("it is bound to a key, and this server checks no DPoP proofs")
        return AccessToken(
            token=token,
            client_id=claims["client_id"],
            subject=claims["sub"],
            scopes=claims.get("scope", "").split(),
            expires_at=claims["exp"],
            resource=self.audience,
        )


def whoami() -> str:
    """Tells who is calling, and through which client."""
    token = get_access_token()
    assert token, "the SDK admits no call without a token"
    return f"user={token.subject} client={token.client_id}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--issuer", required=True)
    parser.add_argument("--port", required=True, type=int)
    arguments = parser.parse_args()
    url = f"http://127.0.0.1:{arguments.port}/mcp"

    # From these the SDK publishes the protected-resource metadata, and checks the scope.
    settings = AuthSettings(
        # As text, since `AnyHttpUrl` would add a slash, and clients compare issuers exactly.
        issuer_url=arguments.issuer,
        resource_server_url=AnyHttpUrl(url),
        required_scopes=["mcp:tools"],
        validate_token_resource=True,
    )
    server = MCPServer("Grantry example", auth=settings, token_verifier=Verifier(arguments.issuer, url))
    server.add_tool(whoami)
    server.run("streamable-http", host="127.0.0.1", port=arguments.port)


if __name__ == "__main__":
    main()
