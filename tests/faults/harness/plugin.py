"""A Python grant plugin for the fault runs, and its config entry. The server executes this file."""

import sys
from pathlib import Path
from typing import Any

GRANT_TYPE = "urn:example:faults"


def declaration() -> dict[str, Any]:
    """Returns the entry for `plugins`. The server's environment must set `PLUGIN_KEY`."""
    return {
        "name": "faults",
        "command": [sys.executable, "-B", __file__],
        "grant_types": [GRANT_TYPE],
        "secrets": {"key": {"env": "PLUGIN_KEY"}},
    }


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[3] / "plugins/python")
    from grantry_plugin import Allow, Config, Deny, GrantRequest, Host, Plugin, serve

    class Faults(Plugin):
        """Allows a request that contains the plugin's key, and pads the reply by `padding` bytes."""

        name = "faults"
        version = "1.0.0"
        grant_types = (GRANT_TYPE,)

        def __init__(self, config: Config, host: Host) -> None:
            self._key = config.secrets["key"]

        def grant(self, request: GrantRequest, host: Host) -> Allow | Deny:
            # Log the secret as a careless plugin might. The server must mask it.
            host.log("info", f"the plugin compares with {self._key}")
            print(f"the plugin's key is {self._key!r}", file=sys.stderr, flush=True)
            if request.parameter("key") != self._key:
                return Deny("invalid_grant")
            return Allow(response={"padding": "a" * int(request.parameter("padding") or 0)})

    serve(Faults)
