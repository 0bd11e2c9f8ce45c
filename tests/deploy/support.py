from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def load(name):
    """A YAML or JSON file under deploy/."""
    return yaml.safe_load((DEPLOY / name).read_text())


def alert_rules():
    return [rule for group in load("prometheus/rules.yml")["groups"] for rule in group["rules"]]


def dashboard_queries():
    """As Grafana would send them, with every product chosen."""
    panels = load("grafana/dashboards/pitwatch.json")["panels"]
    queries = [target["expr"] for panel in panels for target in panel.get("targets", ())]
    return [q.replace("$product", ".+").replace("$__rate_interval", "2m") for q in queries]
