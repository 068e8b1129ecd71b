"""Tests `grantry plugin new` in each language, by running the commands that it prints."""

import pytest

from project import check_go, check_python, claims, serving, shell

NAME = "my-grant"


def check_rust(folder):
    shell(folder, "cargo fmt --check")


def check_c(folder):
    flags = "-std=c99 -Wall -Wextra -pedantic -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
    shell(folder, f"make -B test CFLAGS='{flags}'")


CHECKS = {
    "rust": check_rust,
    "c": check_c,
    "go": check_go,
    "python": lambda folder: check_python(folder, "plugin.py"),
}


@pytest.mark.parametrize("language", CHECKS)
def test_a_new_plugin_builds_passes_and_issues_a_token(language, tmp_path):
    # Surround the plugin with workspaces that do not list it.
    (tmp_path / "Cargo.toml").write_text('[workspace]\nresolver = "3"\n')
    (tmp_path / "go.work").write_text("go 1.22\n")

    printed = shell(tmp_path, f'"$GRANTRY" plugin new {NAME} --lang {language}')
    *steps, serve, curl = [line.strip() for line in printed.splitlines() if line.startswith("  ")]
    assert f"plugin test {NAME}" in steps[-1]
    assert serve.endswith(" serve")
    shell(tmp_path, "\n".join(steps))
    folder = tmp_path / NAME
    CHECKS[language](folder)

    with serving(folder) as server:
        token = claims(server.curl(curl)["access_token"])
        assert (token["sub"], token["exp"] - token["iat"]) == (f"{NAME}:backup", 300)

        form = {
            "grant_type": f"urn:example:{NAME}",
            "client_id": "demo",
            "client_secret": server.secret("demo"),
        }
        for job in ["mining", 'backup","x":"', "backup\0", "b\N{LATIN SMALL LETTER A WITH DIAERESIS}ckup\\"]:
            assert server.token(**form, job=job)["error"] == "invalid_grant"
        for job in [[], "", ["backup", "backup"]]:
            assert server.token(**form, job=job)["error"] == "invalid_request"
