"""A plugin that uses the messages and host services that no example uses. probe.go does the same."""

from grantry_plugin import Allow, Deny, Plugin, serve


class Probe(Plugin):
    name, version = "probe", "1"
    grant_types = token_formats = ("probe",)

    def __init__(self, config, host):
        self.issuer, self.key = config.issuer, config.secrets["key"]
        host.log("info", "the probe is configured")

    def grant(self, request, host):
        token = request.parameter("token")
        if token is None:
            user = host.check_password("alice", request.parameter("password"))
            return Allow(user=user.sub) if user else Deny("wrong_password", response={"hint": 1})
        verdict = host.verify_jwt(token, issuer=self.issuer, audience="https://api.example.com")
        if not verdict:
            return Deny("invalid_grant", verdict.reason)
        first = host.kv_put(verdict.claims["jti"], True, ttl=60, if_absent=True)
        email = host.inspect_token(token)["user"]["claims"]["email"]
        return Allow(parent_token=token, response={"first": first, "found": host.find_user(email=email).sub})

    def claims(self, request, host):
        return {"hooked": request.user.username if request.user else "nobody"}

    def mint(self, request, host):
        return f"{request.format}.{request.claims['hooked']}.{request.claims['jti']}"

    def public_keys(self, format, host):
        return {format: bool(self.key)}


serve(Probe)
