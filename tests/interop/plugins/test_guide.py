"""Follows the plugin guide, docs/plugins/README.md, exactly as it is written."""

import re

from project import CHECKOUT, claims, serving, shell


def test_it_leads_to_a_token(tmp_path):
    guide = (CHECKOUT / "docs/plugins/README.md").read_text()
    plugin, tests = re.findall(r"```python\n(.*?)```", guide, re.DOTALL)
    [config] = re.findall(r"```yaml\n(.*?)```", guide, re.DOTALL)
    scripts = re.findall(r"```sh\n(.*?)```", guide, re.DOTALL)
    start, check, _serve, request = (script.replace("grantry ", '"$GRANTRY" ') for script in scripts)
    shell(tmp_path, start)
    folder = tmp_path / "badge"
    for name, text in [("plugin.py", plugin), ("test_plugin.py", tests), ("config/grantry.yaml", config)]:
        (folder / name).write_text(text)
    assert "Ran 1 test" in shell(folder, "python3 -m unittest 2>&1")
    assert "grant urn:example:badge: allowed" in shell(folder, check)
    with serving(folder) as server:
        token = claims(server.curl(request)["access_token"])
    assert (token["sub"], token["scope"], token["amr"]) == ("alice", "doors:open", ["badge"])
