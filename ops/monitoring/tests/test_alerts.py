"""Prometheus takes the configuration, and each rule fires when it should and not before."""

import re
import subprocess
from pathlib import Path

HERE = Path(__file__).parent


def promtool(*arguments):
    run = subprocess.run(["promtool", *arguments], cwd=HERE, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_the_configuration_and_its_rules_are_valid():
    promtool("check", "config", "--lint-fatal", "../prometheus.yml")


def test_the_rules_fire_when_they_should():
    promtool("test", "rules", "alerts_test.yml")


def test_every_rule_is_tested_and_documented():
    rules = set(re.findall(r"alert: (\w+)", (HERE.parent / "alerts.yml").read_text()))
    assert rules == set(re.findall(r"alertname: (\w+)", (HERE / "alerts_test.yml").read_text()))
    page = (HERE.parents[2] / "docs" / "monitoring.md").read_text()
    assert rules == set(re.findall(r"`(Tidemark\w+)`", page))
