"""Tests a real Kubernetes API server with the recipe's flags. kubelogin is simulated."""

import os
import secrets
from dataclasses import dataclass

import pytest
import requests
import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from harness.readme import free_ports, substituted
from harness.server import CHECKOUT, TIMEOUT, eventually
from page import ISSUER, recipe
from programs import environment, started, status_of
from provider import certificate, grantry
from simulated_client import code_flow, token_request

CONFIG, FLAGS, BINDING, KUBECONFIG = recipe("Kubernetes")
ADMIN_TOKEN = secrets.token_hex()


@dataclass(frozen=True)
class Cluster:
    url: str

    def call(self, token, method, path, body=None):
        headers = {"Authorization": f"Bearer {token}"}
        return requests.request(method, self.url + path, headers=headers, json=body, timeout=TIMEOUT)

    def create(self, path, body):
        response = self.call(ADMIN_TOKEN, "POST", path, body)
        assert response.status_code == 201, response.text
        return response.json()

    def whoami(self, token):
        return self.call(token, "POST", "/apis/authentication.k8s.io/v1/selfsubjectreviews", {})

    def service_account_token(self, namespace, name, audiences):
        accounts = f"/api/v1/namespaces/{namespace}/serviceaccounts"
        self.create(accounts, {"metadata": {"name": name}})
        return self.create(f"{accounts}/{name}/token", {"spec": {"audiences": audiences}})["status"]["token"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with grantry(tmp_path_factory.mktemp("grantry"), CONFIG) as server:
        yield server


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("etcd")
    url, peer_url = (f"http://127.0.0.1:{port}" for port in free_ports(2))
    command = [
        "etcd",
        f"--listen-client-urls={url}",
        f"--advertise-client-urls={url}",
        f"--listen-peer-urls={peer_url}",
        f"--initial-advertise-peer-urls={peer_url}",
        f"--initial-cluster=default={peer_url}",
    ]
    with started(command, lambda: status_of(f"{url}/health") == 200, cwd=folder, env=environment(folder)):
        yield url


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, server, etcd):
    folder = tmp_path_factory.mktemp("cluster")
    key = rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )
    (folder / "accounts.key").write_bytes(key)
    (folder / "tokens.csv").write_text(f"{ADMIN_TOKEN},admin,1,system:masters\n")
    (port,) = free_ports(1)
    command = [
        "kube-apiserver",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        f"--secure-port={port}",
        f"--tls-cert-file={certificate()}",
        f"--tls-private-key-file={certificate()}",
        f"--etcd-servers={etcd}",
        "--endpoint-reconciler-type=none",
        "--service-cluster-ip-range=10.0.0.0/24",
        "--authorization-mode=RBAC",
        "--token-auth-file=tokens.csv",
        "--service-account-issuer=https://kubernetes.default.svc.cluster.local",
        "--service-account-key-file=accounts.key",
        "--service-account-signing-key-file=accounts.key",
        *substituted(FLAGS, [(ISSUER, server.url)]).split(),
    ]
    cluster = Cluster(f"https://127.0.0.1:{port}")

    def is_ready():
        return status_of(f"{cluster.url}/readyz", headers={"Authorization": f"Bearer {ADMIN_TOKEN}"}) == 200

    with started(command, is_ready, cwd=folder, env=environment(folder)):
        cluster.create("/apis/rbac.authorization.k8s.io/v1/clusterrolebindings", yaml.safe_load(BINDING))
        # The API server fetches Grantry's keys in the background.
        token = kubelogin(server, "gus")["id_token"]
        eventually(lambda: cluster.whoami(token).status_code == 201)
        yield cluster


def kubelogin(server, username):
    """Signs in as kubelogin does when its first port, 8000, is in use."""
    (user,) = yaml.safe_load(KUBECONFIG)["users"]
    flags = [argument.split("=") for argument in user["user"]["exec"]["args"] if argument.startswith("--")]
    assert dict(flags)["--oidc-issuer-url"] == ISSUER
    scopes = [value for name, value in flags if name == "--oidc-extra-scope"]
    client_id = dict(flags)["--oidc-client-id"]
    return code_flow(server, username, client_id, "http://localhost:18000", [*scopes, "openid"])


def test_the_cluster_knows_the_user_and_the_roles_also_after_a_refresh(cluster, server):
    first = kubelogin(server, "dana")
    form = {"grant_type": "refresh_token", "refresh_token": first["refresh_token"]}
    second = token_request(server.discovery(), "kubectl", None, form)
    for tokens in [first, second]:
        user = cluster.whoami(tokens["id_token"]).json()["status"]["userInfo"]
        assert user["username"] == "grantry:dana"
        assert user["groups"] == ["grantry:developer", "grantry:staff", "system:authenticated"]
    assert cluster.call(first["id_token"], "GET", "/api/v1/secrets").status_code == 403
    assert cluster.whoami(first["access_token"]).status_code == 401


def test_the_role_platform_administers_the_cluster(cluster, server):
    token = kubelogin(server, "pat")["id_token"]
    assert cluster.call(token, "GET", "/api/v1/secrets").status_code == 200


def test_the_plugins_example_takes_a_service_accounts_token(cluster, tmp_path):
    cluster.create("/api/v1/namespaces", {"metadata": {"name": "billing"}})
    # These are the files that `automountServiceAccountToken` puts into Grantry's pod. The account has no
    # role.
    (tmp_path / "token").write_text(cluster.service_account_token("billing", "grantry", []))
    mount = "/var/run/secrets/kubernetes.io/serviceaccount"
    pairs = [
        (f"{mount}/token", str(tmp_path / "token")),
        (f"{mount}/ca.crt", os.environ["REQUESTS_CA_BUNDLE"]),
        ("https://kubernetes.default.svc/", f"{cluster.url}/"),
    ]
    example = substituted((CHECKOUT / "plugins/jwt-bearer/example/grantry.yaml").read_text(), pairs)
    with grantry(tmp_path, example) as server:
        for account, status in [("reports", 200), ("other", 400)]:
            form = {
                "grant_type": "urn:ietf:params:oauth:grant-type:jwt-bearer",
                "client_id": "reports",
                "assertion": cluster.service_account_token("billing", account, ["https://auth.example.com"]),
            }
            response = requests.post(f"{server.url}/token", form, timeout=TIMEOUT)
            assert response.status_code == status, (tmp_path / "log").read_text()
