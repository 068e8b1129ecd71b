"""A minimal Python grant plugin that allows every request, for the benchmark `plugins`."""

from grantry_plugin import Allow, GrantRequest, Host, Plugin, serve


class Trivial(Plugin):
    name = "trivial"
    version = "1.0.0"
    grant_types = ("urn:example:trivial",)

    def grant(self, request: GrantRequest, host: Host) -> Allow:
        return Allow()


if __name__ == "__main__":
    serve(Trivial)
