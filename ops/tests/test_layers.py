"""ops/layers.py, on small repositories that each break one rule."""
import subprocess
import sys

import pytest

from cluster import ROOT


@pytest.fixture
def check(tmp_path):
    """Takes each file's includes, and returns the lines of the complaints."""
    def run(files):
        subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
        for name, includes in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            spelt = [text if text[0] == "<" else f'"{text}"' for text in includes]
            path.write_text("#pragma once\n" + "".join(f"#include {text}\n" for text in spelt))
        done = subprocess.run([sys.executable, ROOT / "ops/layers.py"], cwd=tmp_path,
                              capture_output=True, text=True)
        assert done.returncode == (1 if done.stderr else 0)
        return done.stderr.splitlines()
    return run


@pytest.mark.parametrize("upper, lower", [
    ("jepsen/sim/world.h", "ops/command/b.h"),
    ("jepsen/sim/world.h", "jepsen/sim/faults/b.h"),
    ("jepsen/sim/cluster/a.h", "jepsen/sim/checks/b.h"),
    ("jepsen/sim/probe.h", "jepsen/sim/base/b.h"),
    ("node/client/a.h", "replication/link/b.h"),
    ("engine/a.h", "wal/b.h"),
    ("engine/state.h", "engine/propose/b.h"),
    ("engine/propose/a.h", "engine/apply/b.h"),
    ("engine/apply/a.h", "engine/database.h"),
    ("node/server/a.h", "node/listeners/http/b.h"),
    ("node/listeners/http/a.h", "node/listeners/b.h"),
    ("node/listeners/a.h", "node/runtime/base/b.h"),
    ("node/runtime/peers/a.h", "node/replica/replica.h"),
    ("node/api/a.h", "node/settings/b.h"),
    ("node/replica/replica.h", "node/replica/upkeep/b.h"),
    ("node/replica/requests/a.h", "node/replica/log/b.h"),
    ("node/replica/cluster/a.h", "node/replica/context.h"),
    ("node/replica/status.h", "node/replica/task.h"),
])
def test_an_include_may_point_down_but_not_up(check, upper, lower):
    assert check({upper: [lower, "<stdio.h>"], lower: []}) == []
    fact, _ = check({upper: [], lower: [upper]})
    assert fact.startswith(f"{lower}:2: error: includes {upper}, but ") and " is above " in fact


def test_a_complaint_gives_the_place_the_fact_and_the_remedy(check):
    files = {"node/api/a.c": ["<stdio.h>", "node/replica/host.h"], "node/replica/host.h": []}
    assert check(files) == [
        "node/api/a.c:3: error: includes node/replica/host.h, but node/replica/ is above node/api/",
        "hint: move what both need down, or return a value for the caller to act on"]


@pytest.mark.parametrize("one, other", [
    ("node/listeners/http/a.h", "node/listeners/native/b.h"),
    ("node/listeners/native/a.h", "node/listeners/http/b.h"),
    ("node/client/a.h", "node/json/b.h"),
    ("engine/a.h", "replication/b.h"),
])
def test_parts_side_by_side_do_not_include_each_other(check, one, other):
    fact, _ = check({one: [other], other: []})
    assert fact.startswith(f"{one}:2: error: includes {other}, but ") and " is beside " in fact


def test_the_files_of_one_part_include_each_other(check):
    assert check({"node/replica/task.c": ["node/replica/context.h"],
                  "node/replica/context.h": ["node/replica/host.h"],
                  "node/replica/host.h": []}) == []


@pytest.mark.parametrize("hidden", [
    "node/replica/replica.h", "node/runtime/core.h", "node/runtime/peers/peers.h"])
def test_a_listener_includes_neither_the_replica_nor_the_core_thread(check, hidden):
    fact, _ = check({"node/listeners/http/a.c": [hidden], hidden: []})
    assert fact.endswith(f"includes {hidden}, and that is hidden from node/listeners/")


def test_a_listener_does_not_reach_the_replica_through_other_headers(check):
    fact, _ = check({"node/listeners/http/a.c": ["node/listeners/b.h"],
                     "node/listeners/b.h": ["node/runtime/base/c.h"],
                     "node/runtime/base/c.h": ["node/runtime/base/d.h"],
                     "node/runtime/base/d.h": ["node/runtime/base/c.h", "node/replica/host.h"],
                     "node/replica/host.h": []})
    assert fact == ("node/listeners/b.h:2: error: includes node/runtime/base/c.h, which includes "
                    "node/runtime/base/d.h, which includes node/replica/host.h, and that is "
                    "hidden from node/listeners/")


@pytest.mark.parametrize("written", [
    "../server/b.h", "node/api/../server/b.h", "./node/server/b.h"])
def test_a_relative_path_does_not_dodge_the_table(check, written):
    spelling, remedy, direction, _ = check({"node/api/a.c": [written], "node/server/b.h": []})
    assert spelling == f'node/api/a.c:2: error: "{written}" is not a plain path from the root'
    assert remedy == 'hint: write "node/server/b.h"'
    assert "node/server/ is above node/api/" in direction


def test_angle_brackets_do_not_dodge_the_table(check):
    fact, _ = check({"node/api/a.c": ["<node/server/b.h>"], "node/server/b.h": []})
    assert "node/server/ is above node/api/" in fact


@pytest.mark.parametrize("parent, name", [
    ("", "tools/"), ("node/", "cache/"), ("node/listeners/", "gopher/"), ("node/api/", "more/")])
def test_a_folder_must_be_in_the_table(check, parent, name):
    assert check({f"{parent}{name}a.c": []}) == [
        f"{parent}{name}a.c:1: error: {parent}{name} is not in the table of layers",
        f'hint: give it a row under "{parent}" in ops/layers.py']


def test_tests_may_include_anything(check):
    assert check({"wal/tests/a.c": ["node/server/b.h"], "node/server/b.h": [],
                  "node/listeners/tests/c.c": ["../../replica/d.h"], "node/replica/d.h": []}) == []


def test_only_tests_and_jepsen_include_the_helpers_of_tests(check):
    fact, _ = check({"jepsen/fuzz/a.c": ["wal/tests/c.h"], "node/api/b.c": ["wal/tests/c.h"],
                     "wal/tests/c.h": []})
    assert fact == "node/api/b.c:2: error: includes wal/tests/c.h, which belongs to tests"
