"""The shell, with a script and on a terminal."""

import json

import pytest


def results(tidemark, script):
    """What the script prints, without the commit ids."""
    lines = tidemark("shell", input=script).splitlines()
    return [line for line in lines if not line.startswith(("view ", "commit "))]


def test_a_transaction_sees_its_writes_and_commits_them_as_one(tidemark):
    tidemark("put", "old", "1")
    tidemark("index", "create", "n", "--field", "n")
    assert results(tidemark, """
        begin
        put a --json {"n": 1}
        add a 2 --field n
        patch b {"n": 7}
        delete old
        get old
        scan
        query n --json --equals 3 --keys-only
        commit
    """) == ["(absent)", 'a\t{"n":3}', 'b\t{"n":7}', "a"]
    assert len({entry["commit"] for entry in tidemark.rows("scan")}) == 1


def test_rollbacks_drop_what_came_after(tidemark):
    assert results(tidemark, """
        begin
        put a 1
        savepoint s
        put b 1
        savepoint s
        delete --all
        rollback to s
        scan --keys-only
        commit
        begin
        put c 1
        rollback
        scan --count
    """) == ["a", "b", "2"]


@pytest.mark.parametrize("begin, read, conflicts, sees", [
    ("begin", "get x", False, "old"),
    ("begin", "get x --for-update", True, "old"),
    ("begin --isolation serializable", "get x", True, "old"),
    ("begin --isolation read-committed", "get x", False, "new"),
])
def test_isolation_decides_what_a_rival_write_does(tidemark, begin, read, conflicts, sees):
    tidemark("put", "x", "old")
    with tidemark.background("shell") as shell:
        shell.type(f"{begin}\n{read}\n")
        shell.read_until("old\n")
        tidemark("put", "x", "new")
        shell.type("get x\nput y 1\ncommit\nexit\n")
        assert shell.read_until("\n") == f"{sees}\n"
        assert ("(conflict)" in shell.read_until("\n")) == conflicts
        assert shell.wait() == tidemark.run("get", "y").returncode == int(conflicts)


def test_at_reads_the_past_until_at_now(tidemark):
    old = tidemark.commit("put", "a", "old")
    tidemark("put", "a", "new")
    assert results(tidemark, f"""
        at {old}
        get a
        pin create then
        at now
        get a
        at then
        begin
        get a
        rollback
    """) == ["old", "new", "old"]


@pytest.mark.parametrize("script, code, complaint", [
    ("begin\nput a 1\nbogus\ncommit", 2, "line 3: unknown command"),
    ("begin\nput a 1", 2, "rolled back"),
    ("begin\nput a 1 --if-exists\ncommit", 1, "condition_failed"),
    ("begin\nbegin", 2, "inside a transaction"),
    ("begin\nget a --at 1", 2, "its own view"),
    ("begin\nsavepoint s\nsavepoint t\nrollback to s\nrollback to t", 1, "line 5: there is no"),
    ("begin\nsavepoint s\ncommit\nbegin\nrollback to s", 1, "no savepoint"),
    ("begin\nsavepoint " + "s" * 256, 1, "255 bytes"),
    pytest.param("begin\n" + "savepoint s\n" * 1001, 1, "1000 savepoints", id="savepoints"),
    ("commit", 2, "none is open"),
    ("pin create p\nat p\nput a 1", 2, "the past cannot be written"),
    ("at nameless", 1, "not_found"),
    ("dev", 2, "outside the shell"),
    ("serve", 2, "outside the shell"),
    ("put a 'open", 2, "not closed"),
    ('put a --json {"b": "}"', 2, "not closed"),
    ("put a b\\", 2, "backslash"),
    ("put a C:\\Users", 2, "backslash"),
    ("put a\\x00b 1", 2, "NUL"),
    ("put a\0b 1", 2, "NUL"),
    pytest.param("put a " + "b " * 100, 2, "64 words", id="words"),
    pytest.param("put a " + "b" * (17 << 20), 1, "16 MiB", id="long line"),
])
def test_a_script_stops_at_its_first_error_with_nothing_written(tidemark, script, code, complaint):
    assert complaint in tidemark.fails(code, "shell", input=script)
    assert tidemark("scan") == ""


def test_words_are_split_as_people_type_them(tidemark):
    tidemark("shell", input="\ufeff# saved on Windows\r\n" + "\r\n".join([
        r"""put 'a b' "say \"hi\"\n\x41" # a comment""",
        r"""put c 'C:\new'""",
        r"""put d\ e ''""",
        r"""put f --json {"g": ["} ]\"", "it's #1"]}""",
        r"""put h#i -""",
    ]))
    assert {entry["key"]: entry["value"] for entry in tidemark.rows("scan")} == {
        "a b": 'say "hi"\nA', "c": "C:\\new", "d e": "", "f": {"g": ['} ]"', "it's #1"]},
        "h#i": "-"}


def test_a_key_can_be_typed_as_it_was_printed(tidemark, cluster):
    names = ["a b", "it's", '"', "\\n", "\t\n\x1b", b"\xff", "é", "#1", "{x", "[", "-a"]
    for name in names:
        cluster.leader().ok("put", key=name, value="found")
    printed = tidemark("scan", "--keys-only").splitlines()
    assert results(tidemark, "".join(f"get -- {word}\n" for word in printed)) \
        == ["found"] * len(names)


def test_json_output_holds_for_the_shell_or_for_one_line(tidemark):
    tidemark("put", "a", "1")
    entry, plain = results(tidemark, "get a -o json\nget a")
    assert (json.loads(entry)["value"], plain) == ("1", "1")
    assert tidemark.rows("shell", input="get b\nscan --count") == [None, {"count": 1}]


def test_a_terminal_survives_errors_and_remembers_lines(tidemark, tmp_path):
    with tidemark.on_terminal("shell", HOME=str(tmp_path)) as terminal:
        for line, answer in [("begin\n", "view "), ("bogus\n", "unknown command"),
                             (" put secret hidden\n", "\n"), ("put clé été\n", "\n")]:
            terminal.read_until("> ")
            terminal.type(line)
            terminal.read_until(answer)
        terminal.read_until("tidemark*> ")
        terminal.type("rollb")
        terminal.read_until("rollb")
        terminal.type("\x03")
        terminal.read_until("tidemark*> ")
        terminal.type("commit\n")
        terminal.read_until("tidemark> ")
        terminal.type("get clé\n")
        terminal.read_until("été")
        terminal.read_until("tidemark> ")
        terminal.type("exit\n")
        assert terminal.wait() == 0
    history = tmp_path / ".tidemark_history"
    assert history.stat().st_mode & 0o077 == 0 and "hidden" not in history.read_text()

    with tidemark.on_terminal("shell", HOME=str(tmp_path)) as terminal:
        terminal.read_until("tidemark> ")
        terminal.type("\x10\x10\n")
        terminal.read_until("été")
        terminal.read_until("tidemark> ")
        terminal.type("\x04")
        assert terminal.wait() == 0
