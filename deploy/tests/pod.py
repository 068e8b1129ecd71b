"""Simulates the container of a rendered Deployment, with folders as volumes, to run the real server in."""

import base64
import os
import re
from pathlib import Path

from support import run

HOST = "id.example.com"
METRICS_TOKEN = "m" * 32
WEBHOOK_SECRET = "w" * 32
CLIENTS = "clients: [{client_id: demo, secret: {generate: true}, grant_types: [client_credentials]}]\n"
EXISTING_CONFIG = {
    "server": "server: {tokens: {access_lifetime: {template: '${lifetime}'}}}\nvars: {lifetime: 1h}\n",
    "production": "vars: {lifetime: 5m}\n" + CLIENTS,
    "delegating": "server: {delegated: [teams/*]}\n",
    "admin": CLIENTS.replace("grant_types", "scopes: [grantry.admin], grant_types"),
}


class Pod:
    """The container's arguments, environment and files, with absolute paths moved under `root`."""

    def __init__(self, objects: dict[str, dict], root: Path) -> None:
        self.spec = objects["Deployment"]["spec"]["template"]["spec"]
        (self.container,) = self.spec["containers"]
        self.root = root
        self.certificate = root / "tls.crt"
        self.config_maps = {"existing": EXISTING_CONFIG}
        if config_map := objects.get("ConfigMap"):
            self.config_maps[config_map["metadata"]["name"]] = config_map["data"]
        volumes = {volume["name"]: volume for volume in self.spec["volumes"]}
        for mount in self.container["volumeMounts"]:
            assert "subPath" not in mount
            folder = Path(self.relocated(mount["mountPath"]))
            folder.mkdir(parents=True)
            for name, text in self.files_of(volumes[mount["name"]]).items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_text(text)
        self.arguments = [self.relocated(argument) for argument in self.container["args"]]
        self.env = {variable["name"]: self.relocated(variable["value"]) for variable in self.container["env"]}

    def relocated(self, text: str) -> str:
        """Moves each absolute path in `text` under the pod's root folder."""
        return re.sub(r'(?:^|(?<=[=":]))/(?=[a-z])', f"{self.root}/", text)

    def files_of(self, volume: dict) -> dict[str, str]:
        if "secret" in volume:
            return self.secret(volume["secret"]["secretName"])
        if "configMap" not in volume:
            return {}
        data = self.config_maps[volume["configMap"]["name"]]
        return {item["path"]: data[item["key"]] for item in volume["configMap"].get("items", [])} or data

    def secret(self, name: str) -> dict[str, str]:
        if name == "certificate":
            request = f"req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={HOST}"
            key = run("openssl", *request.split(), "-keyout", "-", "-out", self.certificate)
            return {"tls.key": key, "tls.crt": self.certificate.read_text()}
        if name == "git":
            signers = self.root / "signers"
            return {
                "username": "deploy",
                "password": "a $token\n",
                "signers": signers.read_text() if signers.exists() else "",
                "webhook-secret": WEBHOOK_SECRET,
            }
        keys = {key: base64.b64encode(os.urandom(32)).decode() for key in ["master-key", "old"]}
        # `check` opens no database.
        return {
            **keys,
            "database-url": "postgres://grantry@db.invalid/grantry",
            "metrics-token": METRICS_TOKEN,
        }
