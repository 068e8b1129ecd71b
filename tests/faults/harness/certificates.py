"""Creates a certificate authority and a server certificate that it signs."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

PROGRAMS = ("openssl",)


@dataclass(frozen=True)
class Certificates:
    authority: Path
    cert: Path
    key: Path


def issue(folder: Path, name: str = "IP:127.0.0.1") -> Certificates:
    folder.mkdir()

    def request(stem: str, *options: str) -> None:
        command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        command += ["-nodes", "-days", "2", "-subj", f"/CN={folder.name} {stem}"]
        command += ["-keyout", f"{stem}.key", "-out", f"{stem}.crt", *options]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)

    request("ca")
    extensions = ["-addext", f"subjectAltName={name}", "-addext", "basicConstraints=CA:FALSE"]
    request("leaf", "-CA", "ca.crt", "-CAkey", "ca.key", *extensions)
    return Certificates(folder / "ca.crt", folder / "leaf.crt", folder / "leaf.key")
