"""Metrics, probes and the admin routes, as docs/monitoring.md gives them."""

import re
import shutil
import subprocess

from cluster import ROOT, wait_for
from web import LONG_MS, fetch


def scrape(node):
    lines = fetch(node, "/metrics").body.decode().splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return {name.removeprefix("tidemark_"): float(value) for name, value in samples}


def test_promtool_accepts_every_nodes_metrics(cluster):
    for node in cluster.nodes:
        response = fetch(node, "/metrics")
        assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
        run = subprocess.run(["promtool", "check", "metrics"], input=response.body,
                             capture_output=True)
        assert run.returncode == 0, run.stderr.decode()


def test_the_manual_and_the_rules_name_the_metrics_that_there_are(leader):
    def names_in(path):
        return set(re.findall(r"tidemark_\w+", (ROOT / path).read_text()))

    served = set(re.findall(r"# TYPE (\w+)", fetch(leader, "/metrics").body.decode()))
    assert names_in("docs/monitoring.md") - {"tidemark_follower_lag"} == served
    assert names_in("ops/monitoring/alerts.yml") <= served


def test_metrics_follow_what_happens(leader):
    before = scrape(leader)
    commit = leader.ok("put", key="a", value=1)["commit"]
    leader.refused("conflict", "commit", snapshot=commit - 1, writes=[{"op": "delete", "key": "a"}])
    pin = leader.ok("begin")["pin"]
    wait_for(lambda: scrape(leader)["mvcc_reader_max_age_seconds"] > 0, "the reader to be counted")
    now, stats = scrape(leader), leader.ok("status")["stats"]
    leader.ok("release", pin=pin)
    assert (now["commit"], now["mvcc_reader_active"], now["has_leader"]) == (commit, 1, 1)
    assert (now['role{role="leader"}'], now['role{role="follower"}']) == (1, 0)
    assert now["mvcc_write_conflicts_total"] == before["mvcc_write_conflicts_total"] + 1
    assert 0 < now["memory_bytes"] < now["memory_quota_bytes"] == stats["max_memory"]
    assert 0 < now["uptime_seconds"] <= stats["uptime_ms"] / 1000
    for kind in ("commit", "sync", "read"):
        name = f"{kind}_latency_seconds"
        buckets = {float(key.split('"')[1]): count for key, count in now.items()
                   if key.startswith(f"{name}_bucket")}
        bounds = [bound / 1e6 for bound in stats[f"{kind}_latency"]["bounds_us"]]
        assert list(buckets) == [*bounds, float("inf")]
        assert list(buckets.values()) == sorted(buckets.values())
        assert buckets[float("inf")] == now[f"{name}_count"] > before[f"{name}_count"]


def test_the_leader_reports_each_followers_lag(cluster, leader):
    behind, level = cluster.followers()

    def figures(node):
        now = scrape(leader)
        label = f'{{member="{node.id}"}}'
        return [now[f"follower_lag_commits{label}"], now[f"follower_reachable{label}"]]

    wait_for(lambda: figures(behind) == [0, 1], "the follower to be level")
    behind.kill()
    for number in range(5):
        leader.ok("put", key="a", value=number)
    wait_for(lambda: (figures(behind), figures(level)) == ([5, 0], [0, 1]), "the lag to show")
    assert not any(name.startswith("follower_") for name in scrape(level))


def test_the_format_is_the_clusters(make_cluster):
    (node,) = make_cluster(size=1, flags=["--upgrade-hold"]).nodes
    assert scrape(node)["format"] == 1
    node.flags = []
    node.restart()
    wait_for(lambda: scrape(node)["format"] == 2, "the format to be raised")


def test_the_leader_counts_a_follower_whose_disk_went_back(fresh_cluster, tmp_path):
    leader, follower = fresh_cluster.leader(), fresh_cluster.followers()[0]
    follower.stop()
    shutil.copytree(follower.data, tmp_path / "snapshot")
    follower.start()
    leader.ok("put", key="a", value=1, timeout_ms=LONG_MS)
    label = f'follower_lag_commits{{member="{follower.id}"}}'
    wait_for(lambda: scrape(leader)[label] == 0, "the follower to be level")
    assert scrape(leader)["rollbacks_total"] == 0
    follower.stop()
    follower.wipe()
    shutil.copytree(tmp_path / "snapshot", follower.data)
    follower.start()
    wait_for(lambda: scrape(leader)["rollbacks_total"] > 0, "the rollback to be counted")


def test_a_node_without_a_majority_is_healthy_and_not_ready(cluster):
    node, *others = cluster.nodes
    assert fetch(node, f"/readyz?timeout_ms={LONG_MS}").ok() == {"view": cluster.converge()}
    for other in others:
        other.kill()
    fetch(node, "/readyz").refused(503, "unavailable")
    assert fetch(node, "/healthz").ok()["id"] == node.id
    wait_for(lambda: scrape(node)["has_leader"] == 0, "the node to miss its leader")


def test_the_admin_routes_show_the_reader_that_holds_vacuum_back(leader, web):
    web("PUT", "/v1/kv/a", "1").ok()
    begun = web.post("begin").ok()
    newest = web("PUT", "/v1/kv/a", "2").ok()["commit"]
    port = web.connection.sock.getsockname()[1]

    def trigger():
        return web("POST", "/admin/mvcc/vacuum/trigger", f'{{"to": {newest}}}').ok()["horizon"]

    wait_for(lambda: trigger() == begun["view"], "the horizon to reach the pin")
    (reader,) = web("GET", "/admin/mvcc/readers").ok()["readers"]
    assert (reader["pin"], reader["client"]) == (begun["pin"], f"127.0.0.1:{port}")
    web.post("release", pin=reader["pin"]).ok()
    wait_for(lambda: trigger() == newest, "the horizon to pass it")
    state = web("GET", "/admin/mvcc/vacuum").ok()
    assert (state["commit"], state["horizon"]) == (newest, newest)
    row = re.search(r"`GET /admin/mvcc/vacuum` (.*)", (ROOT / "docs/monitoring.md").read_text())[1]
    assert list(state) == re.findall(r"`(\w+)`", row)
