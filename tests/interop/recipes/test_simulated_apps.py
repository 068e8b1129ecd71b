"""Tests the Grafana and Argo CD recipes with a simulated client, since neither can be installed.

This shows only that the application's settings and Grantry's config in each recipe agree.
"""

from configparser import ConfigParser

import requests
import yaml

from harness.readme import substituted
from harness.server import TIMEOUT
from page import ISSUER, recipe
from provider import grantry
from simulated_client import code_flow


def userinfo(url, tokens):
    headers = {"Authorization": f"Bearer {tokens['access_token']}"}
    return requests.get(url, headers=headers, timeout=TIMEOUT).json()


def test_grafanas_settings_get_the_claims_that_they_name(tmp_path):
    config, ini = recipe("Grafana")
    with grantry(tmp_path, config) as server:
        settings = ConfigParser(interpolation=None)
        settings.read_string(substituted(ini, [(ISSUER, server.url)]))
        oauth = settings["auth.generic_oauth"]
        tokens = code_flow(
            server,
            "dana",
            oauth["client_id"],
            f"{settings['server']['root_url']}/login/generic_oauth",
            oauth["scopes"].split(),
            secret=server.secret("client", oauth["client_id"]),
            endpoints={"authorization_endpoint": oauth["auth_url"], "token_endpoint": oauth["token_url"]},
        )
        assert "refresh_token" in tokens
        claims = userinfo(oauth["api_url"], tokens)
        assert claims[oauth["login_attribute_path"]] == "dana"
        assert claims["email"] == "dana@example.com"
        assert "developer" in claims["groups"]


def test_argo_cds_settings_get_the_groups_in_the_browser_and_on_the_command_line(tmp_path):
    config, config_maps = recipe("Argo CD")
    settings, _ = (one["data"] for one in yaml.safe_load_all(config_maps))
    oidc = yaml.safe_load(settings["oidc.config"])
    assert oidc["issuer"] == ISSUER
    with grantry(tmp_path, config) as server:
        scopes = oidc["requestedScopes"]
        secret = server.secret("client", oidc["clientID"])
        in_browser = code_flow(
            server, "pat", oidc["clientID"], f"{settings['url']}/auth/callback", scopes, secret
        )
        # The command line adds `offline_access` where discovery lists it.
        callback = "http://localhost:8085/auth/callback"
        on_command_line = code_flow(server, "pat", oidc["cliClientID"], callback, [*scopes, "offline_access"])
        for tokens in [in_browser, on_command_line]:
            assert "platform" in userinfo(server.discovery()["userinfo_endpoint"], tokens)["groups"]
