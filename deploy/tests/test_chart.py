"""Tests the Helm chart by running the real server on what the chart renders."""

import json
import re
import ssl

import yaml
from pod import CLIENTS, HOST, METRICS_TOKEN, WEBHOOK_SECRET, Pod

from support import DEPLOY, GRANTRY, TemporaryFolderTest, attempt, fetch, run, serving

CHART = DEPLOY / "helm/grantry"
MINIMAL = {
    "image": {"repository": "grantry"},
    "issuer": f"https://{HOST}",
    "config": {"files": {"clients.yaml": CLIENTS}},
}
REPLICATED = MINIMAL | {"replicas": 3, "postgres": {"secret": "own"}, "masterKey": {"secret": "own"}}
EVERYTHING = MINIMAL | {
    "issuer": f"https://{HOST}:8443/auth/",
    "config": {
        "existingConfigMap": "existing",
        "items": [
            {"key": "server", "path": "base/a.yaml"},
            {"key": "production", "path": "production/a.yaml"},
        ],
        "roots": ["base", "production"],
    },
    "masterKey": {"secret": "own", "keys": ["master-key", "old"]},
    "sqlite": {"existingClaim": "state"},
    "tls": {"secret": "certificate"},
    "trustedProxies": ["10.0.0.0/8", "fd00::/8"],
    "ingress": {"enabled": True, "className": "edge", "tlsSecret": "certificate"},
    "metrics": {
        "token": {"secret": "own"},
        "serviceMonitor": {"enabled": True, "labels": {"release": "prometheus"}},
        "prometheusRule": {"enabled": True, "labels": {"release": "prometheus"}},
    },
    "env": [{"name": "GRANTRY_SERVER__LOG__FORMAT", "value": "json"}],
    "nodeSelector": {"pool": "identity"},
    "podLabels": {"team": "identity"},
}
FROM_GIT = MINIMAL | {"config": {}}
BACKEND_PROTOCOL = "nginx.ingress.kubernetes.io/backend-protocol"


def documented(case: str) -> dict:
    """Returns the values that the deployment page's table gives for a kind of cluster."""
    page = (DEPLOY.parent / "docs/operations/deployment.md").read_text()
    (values,) = re.findall(rf"^\| [^|]*{re.escape(case)}[^|]* \| `([^`]+)` \|", page, re.MULTILINE)
    return yaml.safe_load(values)


class Chart(TemporaryFolderTest):
    def render(self, values: dict) -> dict[str, dict]:
        file = self.folder / "values.json"
        file.write_text(json.dumps(values))
        run("helm", "lint", "--strict", CHART, "--values", file)
        text = run("helm", "template", "id", CHART, "--namespace", "auth", "--values", file)
        return {resource["kind"]: resource for resource in yaml.safe_load_all(text) if resource}

    def checked_pod(self, objects: dict[str, dict]) -> Pod:
        pod = Pod(objects, self.folder)
        assert "1 client" in run(GRANTRY, "check", "--full", env=pod.env)
        drain = [int(pod.env[f"GRANTRY_SERVER__DRAIN__{key}"].rstrip("s")) for key in ["DELAY", "TIMEOUT"]]
        assert pod.spec["terminationGracePeriodSeconds"] > sum(drain)
        return pod

    def probe(self, pod: Pod, origin: str, tls: ssl.SSLContext | None = None) -> None:
        for kind in ["startupProbe", "livenessProbe", "readinessProbe"]:
            probe = pod.container[kind]["httpGet"]
            assert probe["port"] == pod.container["ports"][0]["name"]
            assert origin.startswith(probe["scheme"].lower() + "://")
            fetch(origin + probe["path"], tls=tls)

    def test_one_replica_on_sqlite(self) -> None:
        objects = self.render(MINIMAL)
        assert set(objects) == {"ConfigMap", "Deployment", "PersistentVolumeClaim", "Service"}
        assert objects["Deployment"]["spec"]["strategy"] == {"type": "Recreate"}
        pod = self.checked_pod(objects)
        with serving(GRANTRY, *pod.arguments, cwd=self.folder, env=pod.env) as origin:
            self.probe(pod, origin)
            assert "signing" in run(GRANTRY, "keys", "list", env=pod.env)
        assert (self.folder / "var/lib/grantry/grantry.db").exists()

    def test_replicas_on_postgresql(self) -> None:
        objects = self.render(REPLICATED)
        assert set(objects) == {"ConfigMap", "Deployment", "PodDisruptionBudget", "Service"}
        assert self.checked_pod(objects).env["GRANTRY_SERVER__DRAIN__DELAY"] == "10s"

    def test_every_option_under_an_issuer_with_a_path(self) -> None:
        objects = self.render(EVERYTHING)
        assert set(objects) == {"Deployment", "Ingress", "PrometheusRule", "Service", "ServiceMonitor"}
        pod = self.checked_pod(objects)
        tls = ssl.create_default_context(cafile=pod.certificate)
        tls.check_hostname = False
        (scrape,) = objects["ServiceMonitor"]["spec"]["endpoints"]
        (rule,) = objects["Ingress"]["spec"]["rules"]
        assert rule["host"] == scrape["tlsConfig"]["serverName"] == HOST
        base, *documents = [path["path"] for path in rule["http"]["paths"]]
        with serving(GRANTRY, *pod.arguments, cwd=self.folder, env=pod.env) as origin:
            self.probe(pod, origin, tls)
            fetch(origin + scrape["path"], headers={"Authorization": f"Bearer {METRICS_TOKEN}"}, tls=tls)
            for path in [f"{base}/.well-known/openid-configuration", *documents]:
                assert json.loads(fetch(origin + path, tls=tls))["issuer"] == EVERYTHING["issuer"]

    def test_with_ipv6_the_probes_are_answered_at_an_ipv6_address(self) -> None:
        pod = self.checked_pod(self.render(MINIMAL | documented("IPv6")))
        assert pod.env["GRANTRY_SERVER__LISTEN"] == "[::]:8080"
        with serving(GRANTRY, *pod.arguments, cwd=self.folder, env=pod.env, loopback="[::1]") as origin:
            assert origin.startswith("http://[::1]:")
            self.probe(pod, origin)

    def test_the_ingress_uses_https_when_the_pods_serve_tls(self) -> None:
        plain = MINIMAL | {"ingress": {"enabled": True}, "trustedProxies": ["10.0.0.0/8"]}
        assert "annotations" not in self.render(plain)["Ingress"]["metadata"]

        with_tls = plain | documented("behind ingress-nginx")
        assert self.render(with_tls)["Ingress"]["metadata"]["annotations"] == {BACKEND_PROTOCOL: "HTTPS"}

        annotations = {BACKEND_PROTOCOL: "AUTO_HTTP", "team": "identity"}
        with_annotations = with_tls | {"ingress": {"enabled": True, "annotations": annotations}}
        assert self.render(with_annotations)["Ingress"]["metadata"]["annotations"] == annotations

        # Traefik chooses the protocol by the port's name.
        service = self.render(with_tls | documented("behind Traefik"))["Service"]
        assert service["spec"]["ports"][0]["name"] == "https"
        assert "traefik.ingress.kubernetes.io/service.serverstransport" in service["metadata"]["annotations"]

    def test_the_service_accounts_files_are_mounted_only_when_asked_for(self) -> None:
        for values, is_mounted in [(MINIMAL, False), (MINIMAL | documented("jwt-bearer"), True)]:
            pod = self.render(values)["Deployment"]["spec"]["template"]["spec"]
            assert pod["automountServiceAccountToken"] is is_mounted

    def test_a_command_in_the_pod_reads_the_roots_that_the_server_reads(self) -> None:
        items = [
            {"key": "delegating", "path": "base/server.yaml"},
            {"key": "admin", "path": "production/teams/shop/clients.yaml"},
        ]
        config = {"existingConfigMap": "existing", "items": items, "roots": ["base", "production"]}
        pod = Pod(self.render(MINIMAL | {"config": config}), self.folder)
        refused = attempt(GRANTRY, "apply", env=pod.env)
        # Status 4 means that a team is held back.
        assert refused.returncode == 4, refused.stdout
        assert "grantry.admin" in refused.stdout + refused.stderr, refused.stderr

    def test_a_pod_follows_the_signed_commits_of_a_git_repository(self) -> None:
        repository, key = self.folder / "repository", self.folder / "key"
        (repository / "config").mkdir(parents=True)
        (repository / "config/clients.yaml").write_text(CLIENTS)
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
        (self.folder / "signers").write_text("alice@example.com " + key.with_suffix(".pub").read_text())
        run("git", "init", "--initial-branch", "live", cwd=repository)
        run("git", "add", ".", cwd=repository)
        settings = ["user.name=Alice", "user.email=a@example.com", "gpg.format=ssh", f"user.signingKey={key}"]
        for setting in settings:
            run("git", "config", *setting.split("="), cwd=repository)
        run("git", "commit", "--gpg-sign", "--message", "first", cwd=repository)

        git = {"url": "repository", "ref": "live", "signers": {"secret": "git"}, "webhook": {"secret": "git"}}
        objects = self.render(FROM_GIT | {"git": git})
        assert set(objects) == {"Deployment", "PersistentVolumeClaim", "Service"}
        pod = Pod(objects, self.folder)
        with serving(GRANTRY, *pod.arguments, cwd=self.folder, env=pod.env) as origin:
            self.probe(pod, origin)
            fetch(origin + "/webhooks/git", form="{}", headers={"X-Gitlab-Token": WEBHOOK_SECRET})
            assert "demo" in run(GRANTRY, "clients", "list", env=pod.env)

        run("git", "commit", "--amend", "--no-gpg-sign", "--no-edit", cwd=repository)
        assert "is not signed" in attempt(GRANTRY, "apply", cwd=self.folder, env=pod.env).stderr

    def test_git_gets_the_credentials_for_the_repositorys_host_alone(self) -> None:
        git = {"url": "https://git.example.com/identity.git", "credentials": {"secret": "git"}}
        env = Pod(self.render(FROM_GIT | {"git": git}), self.folder).env
        env |= {"GIT_TERMINAL_PROMPT": "0", "GIT_CONFIG_GLOBAL": "/dev/null"}
        answer = run("git", "credential", "fill", env=env, stdin=f"url={git['url']}\n")
        assert "username=deploy\npassword=a $token\n" in answer
        assert (
            attempt("git", "credential", "fill", env=env, stdin="url=https://example.org/\n").returncode != 0
        )

    def test_ssh_uses_the_secrets_key_and_known_hosts(self) -> None:
        git = {"url": "git@git.example.com:identity.git", "ssh": {"secret": "git"}}
        pod = Pod(self.render(FROM_GIT | {"git": git}), self.folder)
        # With -G, ssh prints its settings and does not connect.
        settings = run(*pod.env["GIT_SSH_COMMAND"].split(), "-G", "git.example.com")
        assert f"identityfile {self.folder}/run/grantry/git-ssh/identity" in settings
        assert f"userknownhostsfile {self.folder}/run/grantry/git-ssh/known_hosts" in settings
        assert (self.folder / "run/grantry/git-ssh").is_dir()

    def test_the_alerts_watch_this_release_alone(self) -> None:
        rules = self.render(EVERYTHING)["PrometheusRule"]["spec"]
        for rule in rules["groups"][0]["rules"]:
            assert rule["expr"].count("{") == rule["expr"].count('{job="id-grantry", namespace="auth"') > 0
        (self.folder / "rules.yaml").write_text(yaml.safe_dump(rules))
        run("promtool", "check", "rules", self.folder / "rules.yaml")

    def test_a_changed_config_restarts_no_pod(self) -> None:
        changed = MINIMAL | {"config": {"files": {"clients.yaml": "", "more.yaml": CLIENTS}}}
        assert self.render(changed)["Deployment"] == self.render(MINIMAL)["Deployment"]

    def test_values_that_cannot_work_are_refused(self) -> None:
        for change, words in [
            ({"image": {}}, "image.repository is required"),
            ({"issuer": ""}, "issuer is required"),
            ({"issuer": HOST}, "issuer"),
            ({"config": {}}, "either config.files or"),
            ({"config": MINIMAL["config"] | {"existingConfigMap": "existing"}}, "either config.files or"),
            ({"git": {"url": "https://example.com/a.git"}}, "either config.files or"),
            ({"git": {"signers": {"secret": "git"}}}, "need git.url"),
            (FROM_GIT | {"git": {"url": "https://token@example.com/a.git"}}, "has a credential"),
            (FROM_GIT | {"git": {"url": "git@example.com:a.git"}}, "needs git.ssh.secret"),
            (FROM_GIT | {"git": {"url": "a.git", "credentials": {"secret": "git"}}}, "needs an https:// URL"),
            ({"git": {"url": "a.git"}, "config": {"roots": ["a", "../b"]}}, "inside the repository"),
            ({"replicas": 2}, "needs PostgreSQL"),
            ({"postgres": {"secret": "own"}}, "needs masterKey.secret"),
            ({"config": MINIMAL["config"] | {"roots": ["a:b"]}}, "has a colon"),
            ({"ingress": {"enabled": True}}, "needs trustedProxies"),
            ({"service": {"type": "LoadBalancer"}}, "needs metrics.token.secret"),
            (
                {"trustedProxies": ["10.0.0.0/8"], "metrics": {"serviceMonitor": {"enabled": True}}},
                "needs metrics.token.secret",
            ),
            ({"replicaCount": 2}, "replicaCount"),
        ]:
            refused = attempt("helm", "template", CHART, "--values", "-", stdin=json.dumps(MINIMAL | change))
            assert refused.returncode != 0, change
            assert words in refused.stderr, refused.stderr

    def test_its_default_tag_is_the_servers_version(self) -> None:
        version = run(GRANTRY, "--version").split()[1]
        assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version
