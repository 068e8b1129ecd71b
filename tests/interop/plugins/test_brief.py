"""Tests plugins/sdk/examples/brief.c with the commands in its README."""

import pytest

from project import copy, readme_scripts, serving, shell


@pytest.mark.parametrize("isolation", ["in-process", "process"])
def test_it_issues_a_token_for_one_minute(isolation, tmp_path):
    folder = copy(tmp_path, "plugins/sdk/examples", "plugins/sdk/include")
    config = folder / "config/grantry.yaml"
    config.write_text(config.read_text().replace("    library:", f"    isolation: {isolation}\n    library:"))
    before, during = readme_scripts(folder)
    shell(folder, before)
    with serving(folder) as server:
        assert server.curl(during)["expires_in"] == 60
        assert "allowed a brief token" in server.log()
