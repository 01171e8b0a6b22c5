"""jepsen/check: its exit codes, the formats that it reads, and the public verdicts."""

import csv
import json
import subprocess
from pathlib import Path

import pytest

from jepsen.checkers import edn
from jepsen.checkers.__main__ import CHECKERS, main
from jepsen.tests.histories import History

ROOT = Path(__file__).resolve().parents[2]
PUBLIC = ROOT.parent / "shared" / "histories"


def register_history(read):
    history = History()
    history.call("write", 1)
    history.append({"process": "nemesis", "type": "info", "f": "kill"})
    history.call("read", result=read)
    return history


def as_edn(history):
    return "\n".join(f"{{:process {json.dumps(each['process'])}, :type :{each['type']} "
                     f":f :{each['f']} :value {each.get('value') or 'nil'}}} ; a comment"
                     for each in history)


def as_log(history):
    return "".join(f"INFO  jepsen.util - {each['process']}\t:{each['type']}  :{each['f']}\t"
                   f"{each['value'] or 'nil'}\n" for each in history if "value" in each)


@pytest.mark.skipif(not PUBLIC.is_dir(), reason=f"the public histories are not in {PUBLIC}")
def test_every_public_history_gets_its_verdict(capsys):
    with open(PUBLIC / "verdicts.tsv") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    assert rows
    for row in rows:
        code = main(["--workload", row["workload"], "--model", row["model"],
                     str(PUBLIC / row["file"])])
        assert code == {"valid": 0, "invalid": 1}[row["expected"]], row
        assert row["anomalies"] in capsys.readouterr().out, row


@pytest.mark.parametrize("name, write", [
    ("list.json", lambda history: json.dumps(history, indent=2)),
    ("lines.jsonl", lambda history: "\ufeff" + "\r\n".join(map(json.dumps, history))),
    ("bare.edn", as_edn),
    ("list.edn", lambda history: f"({as_edn(history)}\n)"),
    ("history.log", as_log),
])
@pytest.mark.parametrize("read, code", [(1, 0), (2, 1)])
def test_every_format_gives_the_same_verdict(tmp_path, name, write, read, code):
    (tmp_path / name).write_text(write(register_history(read)))
    assert main(["--workload", "register", str(tmp_path / name)]) == code


def test_the_command_runs_from_any_directory(tmp_path):
    (tmp_path / "h.json").write_text(json.dumps(register_history("\x1b[2J\x9b")))
    done = subprocess.run([ROOT / "jepsen" / "check", "--workload", "register", "--model",
                           "linearizable", "h.json"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "")
    assert done.stdout.startswith("nonlinearizable: ")
    assert all(line.isprintable() for line in done.stdout.split("\n"))


@pytest.mark.parametrize("content, message", [
    (None, "No such file"),
    (b"", "no operations"),
    (b"[]", "no operations"),
    (b"\xff\xfe", "not UTF-8"),
    (b'[{"process": 1, ', "not JSON"),
    (b'{"a":' * 100_000, "not JSON"),
    (b"[" * 100_000, "nests deeper"),
    (b"\n{:process 1 :type", "line 2: '{' is never closed"),
    (b"{:process 1 :type}", "no value"),
    (b"{:process 1]", "closes nothing"),
    (b'{:process "1}', "not a whole string"),
    (b"hello", "not a map"),
    (b"{:process 1 :type :ok :f :read}", "must be invoke"),
    (b"{:process 1 :type :invoke} {:process 1 :type :invoke}", "must be ok, fail or info"),
    (b"{:process 1 :type :invoke :f :transfer}", "is not a read, a write or a cas"),
], ids=lambda value: str(value)[:20])
def test_a_file_that_cannot_be_read_has_no_verdict(tmp_path, capsys, content, message):
    if content is not None:
        (tmp_path / "history").write_bytes(content)
    assert main(["--workload", "register", str(tmp_path / "history")]) == 2
    output = capsys.readouterr()
    assert message in output.err and not output.out


@pytest.mark.parametrize("workload", sorted(set(CHECKERS) - {"register"}))
def test_the_history_of_another_workload_has_no_verdict(tmp_path, workload):
    (tmp_path / "history").write_text(json.dumps(register_history(1)))
    assert main(["--workload", workload, str(tmp_path / "history")]) in (2, 3)


@pytest.mark.parametrize("workload", CHECKERS)
def test_a_history_in_which_nothing_happened_is_not_valid(tmp_path, workload):
    (tmp_path / "history").write_text("{:process :nemesis :type :info :f :kill}")
    assert main(["--workload", workload, str(tmp_path / "history")]) == 3


def test_an_unknown_model_is_refused_with_the_known_ones(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["--workload", "append", "--model", "linearizable", "history"])
    assert stop.value.code == 2 and "strict-serializable" in capsys.readouterr().err


def test_edn_becomes_the_types_of_json():
    text = r'{:a [1N -2.5 nil true], 3 #{x/y}, :s "q\"; ]"} #_ (1 2) #jepsen.Op{:t #inst "now"}'
    assert edn.read_all(text) == [{"a": [1, -2.5, None, True], "3": ["x/y"], "s": 'q"; ]'},
                                  {"t": "now"}]
