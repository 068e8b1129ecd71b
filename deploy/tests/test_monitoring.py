"""Checks the alerts and the dashboard with promtool and against the server's metrics."""

import json
import re

import yaml

from support import DEPLOY, GRANTRY, TemporaryFolderTest, fetch, run, serving

ALERTS = DEPLOY / "monitoring/alerts.yaml"
CASES = DEPLOY / "tests/alerts.yaml"
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((DEPLOY / "monitoring/dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
TARGET_LABELS = {"job", "namespace", "instance"}


def labels_by_metric() -> dict[str, set[str]]:
    """Reads the metrics from the source code, since a scrape omits those that have no sample yet."""
    source = (DEPLOY.parent / "src/telemetry/metrics.rs").read_text()
    metrics = {}
    for kind, name, labels in re.findall(r'\b(counter|gauge|timer)\(\s*"(\w+)",\s*&\[(.*?)\]', source, re.S):
        label_names = set(re.findall(r"\w+", labels))
        parts = (
            {"_bucket": label_names | {"le"}, "_sum": label_names, "_count": label_names}
            if kind == "timer"
            else {"": label_names}
        )
        metrics |= {f"grantry_{name}{suffix}": each for suffix, each in parts.items()}
    return metrics


class Monitoring(TemporaryFolderTest):
    def test_the_alerts_are_valid_and_fire_when_they_should(self) -> None:
        run("promtool", "check", "rules", "--lint-fatal", ALERTS)
        run("promtool", "test", "rules", CASES)
        assert set(re.findall(r'alertname="(\w+)"', CASES.read_text())) == {rule["alert"] for rule in RULES}

    def test_the_dashboards_queries_parse(self) -> None:
        rules = [
            {"record": f"query_{number}", "expr": query.replace("$__rate_interval", "5m")}
            for number, query in enumerate(QUERIES)
        ]
        (self.folder / "rules.yaml").write_text(yaml.safe_dump({"groups": [{"name": "all", "rules": rules}]}))
        run("promtool", "check", "rules", self.folder / "rules.yaml")

    def test_every_metric_and_label_that_is_named_exists(self) -> None:
        metrics = labels_by_metric()
        variables = [variable["query"] for variable in DASHBOARD["templating"]["list"]]
        for query in [rule["expr"] for rule in RULES] + QUERIES + variables:
            names = set(re.findall(r"grantry_\w+", query))
            assert names <= metrics.keys(), query
            grouped = re.findall(r"\w+", " ".join(re.findall(r"\b(?:by|on|ignoring) \((.*?)\)", query)))
            matched = re.findall(r'(\w+)(?:=|!=|=~|!~)"', query)
            assert {*grouped, *matched} <= TARGET_LABELS.union(*(metrics[name] for name in names)), query

    def test_a_real_scrape_passes_promtool(self) -> None:
        run(GRANTRY, "init", cwd=self.folder)
        with serving(GRANTRY, "serve", cwd=self.folder) as origin:
            secret = run(GRANTRY, "secret", "show", "client", "demo", cwd=self.folder).strip()
            fetch(f"{origin}/token", f"grant_type=client_credentials&client_id=demo&client_secret={secret}")
            scrape = fetch(f"{origin}/metrics")
        run("promtool", "check", "metrics", stdin=scrape)
        served = set(re.findall(r"^\w+", scrape, re.M))
        assert "grantry_grants_total" in served
        assert served <= labels_by_metric().keys()
