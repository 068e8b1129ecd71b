"""The least that a grant in Python can do."""

from grantry_plugin import Allow, GrantRequest, Host, Plugin, serve


class Trivial(Plugin):
    name = "trivial"
    version = "1.0.0"
    grant_types = ("urn:example:trivial",)

    def grant(self, request: GrantRequest, host: Host) -> Allow:
        return Allow()


if __name__ == "__main__":
    serve(Trivial)
