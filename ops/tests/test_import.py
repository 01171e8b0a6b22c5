"""What an import commits, and what it says that it committed."""

import json
import re
import signal
from pathlib import Path

import pytest

from cluster import wait_for
from ops.tests.command_line import CommandLine


def lines(numbers, **fields):
    return "".join(json.dumps({"id": number, "n": number, **fields}) + "\n" for number in numbers)


def numbers_stored(node, **view):
    return sorted(int(entry["key"])
                  for entry in node.ok("scan", limit=100000, keys_only=True, **view)["entries"])


def numbers_in(spans):
    return [number for span in spans
            for number in range(span["first_record"], span["last_record"] + 1)]


def feed(running, text):
    running.process.stdin.write(text.encode())
    running.process.stdin.flush()


def await_count(node, count):
    wait_for(lambda: node.ok("scan", count_only=True)["count"] == count, f"{count} keys")


def test_the_printed_commit_is_the_first_that_holds_everything(cluster, tidemark):
    printed = tidemark("import", "-", "--key", "id", input=lines(range(5500)))
    commit = int(re.fullmatch(r"records 5500, commit (\d+)\n", printed)[1])
    assert numbers_stored(cluster.leader(), at=commit) == list(range(5500))
    assert len(numbers_stored(cluster.leader(), at=commit - 1)) < 5500


def test_a_key_is_a_string_an_integer_or_bytes_at_a_path(cluster, tidemark):
    keys = ["é", -1, 2**64 - 1, {"$base64": "/w=="}]
    records = [{"a": {"b": key}} for key in keys] + [{"a.b": "dotted"}]
    tidemark("import", "-", "--key", "a.b", input=json.dumps(records))
    assert [entry["key"] for entry in cluster.leader().ok("scan")["entries"]] == [
        "-1", "18446744073709551615", "dotted", "é", b"\xff"]


def test_large_records_go_in_requests_that_fit(cluster, tidemark):
    rows = "".join(f"{number},{'x' * 3 * 2**20}\n" for number in range(6))
    tidemark("import", "-", "--key", "id", input="id,text\n" + rows)
    assert numbers_stored(cluster.leader()) == list(range(6))


@pytest.mark.parametrize("content", ["", "[]", "id,name\n"])
def test_a_file_with_no_records_is_said_to_have_none(cluster, tidemark, content):
    commit = cluster.converge()
    result = tidemark.run("import", "-", "--key", "id", input=content)
    assert (result.returncode, result.stdout) == (0, f"records 0, commit {commit}\n")
    assert "has no records" in result.stderr


@pytest.mark.parametrize("flags, kept", [([], "third"), (["--duplicates", "first"], "first")])
def test_duplicate_keys_are_reported_and_the_chosen_one_is_kept(cluster, tidemark, flags, kept):
    content = "".join(lines(range(1500), copy=copy) for copy in ("first", "second", "third"))
    result = tidemark.run("import", "-", "--key", "id", *flags, input=content)
    assert result.returncode == 0 and result.stdout.startswith("records 4500, duplicates 3000, ")
    assert 'line 1501: duplicate key "0", first on line 1;' in result.stderr
    assert "2990 more duplicate keys" in result.stderr and result.stderr.count("\n") == 11
    entries = cluster.leader().ok("scan", limit=5000)["entries"]
    assert [entry["value"]["copy"] for entry in entries] == [kept] * 1500


def test_a_duplicate_can_stop_the_import(cluster, tidemark):
    result = tidemark.run("import", "-", "--key=id", "--duplicates=stop", input=lines([1, 2, 1]))
    assert result.returncode == 1 and 'line 3: duplicate key "1", first on line 1' in result.stderr
    assert "nothing was committed" in result.stderr and numbers_stored(cluster.leader()) == []


def test_a_dry_run_lists_every_duplicate_and_needs_no_cluster(offline):
    result = offline.run("import", "-", "--key", "id", "--dry-run", input=lines([7] * 20))
    assert (result.returncode, result.stdout) == (0, "records 20, duplicates 19\n")
    assert result.stderr.count("duplicate key") == 19


def test_after_a_bad_line_it_says_what_was_committed(cluster, tidemark):
    content = "Title\nid,n\n" + "".join(f"{number},x\n" for number in range(1, 2500)) + "oops\n"
    result = tidemark.run("import", "-", "--key", "id", input=content)
    assert (result.returncode, result.stdout) == (1, "")
    assert "line 2502: the row has 1 cell" in result.stderr
    assert (f"records 1 to 2000 (lines 3 to 2002) were committed, by commit {cluster.converge()}\n"
            "note: no other record was committed") in result.stderr
    assert numbers_stored(cluster.leader()) == list(range(1, 2001))


def test_after_a_refused_batch_it_accounts_for_those_behind_it(cluster, tidemark):
    cluster.leader().ok("index_create", name="by_n", prefix="", field="n", unique=True)
    content = lines(range(1, 1500)) + lines([1500], n=1) + lines(range(1501, 9000))
    result = tidemark.run("import", "-", "--key", "id", "-o", "json", input=content)
    failure = json.loads(result.stderr)
    assert (result.returncode, failure["error"], failure["unknown"]) == (1, "unique_violation", [])
    assert "line 1500: " in failure["message"]
    assert failure["committed"][0]["last_record"] == 1000
    assert numbers_in(failure["committed"]) == numbers_stored(cluster.leader())


def test_with_no_cluster_nothing_is_committed(offline):
    result = offline.run("import", "-", "--key", "id", "--timeout", "200ms", input=lines([1]))
    assert result.returncode == 3 and "nothing was committed" in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_it_streams_and_a_signal_gets_an_account(cluster, tidemark, number):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    with tidemark.background("import", "-", "--key", "id") as running:
        signal.signal(signal.SIGINT, inherited)
        feed(running, lines(range(1, 2500)))
        await_count(cluster.leader(), 2000)
        assert running.stop(number) == -number
        said = running.process.stdout.read().decode()
    assert "records 1 to 2000 (lines 1 to 2000) were committed" in said and "interrupted" in said
    assert numbers_stored(cluster.leader()) == list(range(1, 2001))


def test_it_outlives_the_leader_and_writes_each_record_once(cluster, tidemark):
    leader = cluster.leader()
    with tidemark.background("import", "-", "--key", "id") as running:
        feed(running, lines(range(1000)))
        await_count(leader, 1000)
        feed(running, lines(range(1000, 5000)))
        leader.kill()
        feed(running, lines(range(5000, 8000)))
        running.process.stdin.close()
        assert running.wait() == 0
    entries = cluster.leader().ok("scan", limit=10000)["entries"]
    assert [entry["version"] for entry in entries] == [1] * 8000


def test_batches_with_no_answer_are_called_unknown(cluster):
    tidemark = CommandLine(cluster.endpoints, flags=["--timeout=4s", "-o", "json"])
    leader = cluster.leader()
    with tidemark.background("import", "-", "--key", "id") as running:
        # The fifth batch is sent only once the first has been answered.
        feed(running, lines(range(1, 5001)))
        await_count(leader, 5000)
        for node in cluster.nodes:
            node.pause()
        feed(running, lines(range(5001, 5500)))
        running.process.stdin.close()
        assert running.wait() == 3
        failure = json.loads(running.process.stdout.read())
    committed, unknown = numbers_in(failure["committed"]), numbers_in(failure["unknown"])
    assert 1 in committed and 5499 not in committed
    assert set(committed) <= set(numbers_stored(cluster.start().leader())) <= {*committed, *unknown}
    assert (failure["error"] == "unknown_outcome") == bool(unknown)


def test_progress_is_shown_on_a_terminal_only(tidemark, tmp_path):
    (tmp_path / "file").write_text(lines(range(3000)))
    with tidemark.on_terminal("import", tmp_path / "file", "--key", "id") as running:
        assert re.search(r"records read: \d+ \(\d+%\)\r\x1b\[Krecords 3000, commit",
                         running.read_until("commit"))
        assert running.wait() == 0
    assert tidemark.run("import", tmp_path / "file", "--key", "id").stderr == ""


@pytest.mark.parametrize("start, record", [("[", '{"id":%d,"a":"%s"},'), ("id,a\n", "%d,%s\n")])
def test_memory_does_not_grow_with_the_file(offline, start, record):
    offline.variables["ASAN_OPTIONS"] = "quarantine_size_mb=1"
    with offline.background("import", "-", "--key", "id", "--dry-run") as running:
        def peak_kib_after(numbers):
            feed(running, "".join(record % (number, "x" * 1000) for number in numbers))
            status = Path(f"/proc/{running.process.pid}/status").read_text()
            return int(re.search(r"VmHWM:\s*(\d+)", status)[1])

        feed(running, start)
        early = peak_kib_after(range(4000))
        assert peak_kib_after(range(4000, 30000)) - early < 10 * 1024
