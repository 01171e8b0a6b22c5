"""Help, mistakes and exit codes, none of which needs a cluster."""

import json
import re
import shlex
import subprocess

import pytest

from cluster import BINARY, environment


def listed_commands(listing):
    return re.findall(r"^  ([a-z][a-z-]*(?: [a-z]+)?)\b", listing, re.MULTILINE)


def test_every_command_has_help_with_an_example(offline):
    commands = listed_commands(offline("--help"))
    assert {"dev", "serve", "put", "index create", "member add", "inspect"} <= set(commands)
    for command in commands:
        text = offline(*command.split(), "--help")
        assert re.search(rf"Example.*:\n +tidemark {command}\b", text), command
        assert offline("help", *command.split()) == text


def test_the_examples_in_the_help_parse(offline):
    """A --help at the end stops the command once its flags have been checked."""
    for command in listed_commands(offline("--help")):
        text = offline("help", *command.split())
        example = re.search(r"Example.*:\n +tidemark ([^<>|\\\n]*)", text)[1]
        assert offline(*shlex.split(example), "--help") == text


def test_the_shell_has_help_for_its_own_commands(offline):
    commands = listed_commands(offline("shell", input="help"))
    assert {"begin", "rollback to", "at", "get"} <= set(commands) and "dev" not in commands
    texts = offline("shell", input="".join(f"{command} --help\n" for command in commands))
    assert len(re.findall(r"^Example:\n  \w", texts, re.MULTILINE)) == len(commands)


def test_a_group_lists_its_commands(offline):
    assert listed_commands(offline("pin", "--help")) == ["pin create", "pin drop", "pin list"]


def test_the_version_is_printed(offline):
    version = offline.json("version")["version"]
    assert re.fullmatch(r"\d+\.\d+\.\d+", version)
    assert offline("--version") == f"tidemark {version}\n"


@pytest.mark.parametrize("line, complaint", [
    ("", "no command"),
    ("histroy a", 'did you mean "history"'),
    ("index craete a", 'did you mean "index create"'),
    ("lease", "tidemark help lease"),
    ("help frobnicate", "unknown command"),
    ("help -- -o=json vacuum", "unknown command"),
    ("begin", "only inside"),
    ("get", "needs KEY"),
    ("put a hello world", 'does not expect "world"'),
    ("scan --prefx a", "did you mean --prefix"),
    ("scan --prefix", "needs a value"),
    ("delete --prefix --all", "needs a value"),
    ("scan --limit 1 --limit 2", "twice"),
    ("scan --limit 0", "at least 1"),
    ("scan --limit ten", "whole number"),
    ("scan --reverse=no", "takes no value"),
    ("scan --prefix a --from b", "together"),
    ("scan -o yaml", "text|json"),
    ("get a --at -1", "whole number"),
    ("get a --at ''", "whole number"),
    ("get a --at 18446744073709551616", "whole number"),
    ("get a --at 1 --at-least 1", "together"),
    ("get a --for-update", "needs a transaction"),
    ("get a --timeout 5", "duration"),
    ("get a --endpoints ''", "empty"),
    ("get a --endpoints http://127.0.0.1:1", "http://127.0.0.1:1"),
    ("put a --json '{\"a\": '", "line 1"),
    ("put a b --if-exists --if-absent", "together"),
    ("delete", "exactly one"),
    ("delete a --all", "exactly one"),
    ("delete --prefix ''", "--all deletes every key"),
    ("delete --from a --to ''", "--to is empty"),
    ("delete --prefix a --if-exists", "needs a KEY"),
    ("add a many", "takes a number"),
    ("patch a", "needs FIELDS"),
    ("query i --equals a --from b", "together"),
    ("index create i", "needs --field"),
    ("lease grant soon", "duration"),
    ("lease renew first", "whole number"),
    ("pin create 2031-05-17", "commit id"),
    ("log find yesterday", "not a time"),
    ("log --until 2031-02-30", "not a time"),
    ("readers end 1", "needs PIN"),
    ("member add 0 tcp://127.0.0.1:1", "at least 1"),
    ("member remove 4294967296", "at most"),
    ("transfer next", "whole number"),
])
def test_a_mistake_is_named_and_exits_with_2(offline, line, complaint):
    assert complaint in offline.fails(2, *shlex.split(line))


@pytest.mark.parametrize("line", ["get a", "put a b", "status", "watch", "readers", "checkpoint",
                                  "member remove 1", "index create i --field f"])
def test_an_unreachable_cluster_exits_with_3(offline, line):
    assert "unavailable" in offline.fails(3, *line.split(), "--timeout", "50ms")


@pytest.mark.parametrize("line, code, name", [("get a --timeout 50ms", 3, "unavailable"),
                                              ("get", 2, "usage"), ("get --bogus", 2, "usage"),
                                              ("bogus", 2, "usage")])
def test_with_json_an_error_is_json_too(offline, line, code, name):
    for words in (["-o", "json", *line.split()], [*line.split(), "--output=json"]):
        result = offline.run(*words)
        assert (result.returncode, result.stdout) == (code, "")
        assert json.loads(result.stderr)["error"] == name


def test_a_mistake_is_not_echoed_to_the_terminal(offline):
    attack = "\x1b]0;title\x07"
    for words in ([attack], ["get", f"--{attack}"], ["log", "find", attack], ["inspect", attack],
                  ["status", "--endpoints", attack]):
        assert not set("\x1b\x07") & set(offline.fails(2, *words))


def test_output_that_cannot_be_written_is_an_error():
    with open("/dev/full", "w") as full:
        result = subprocess.run([BINARY, "version"], stdout=full, stderr=subprocess.PIPE,
                                env=environment(), text=True)
    assert result.returncode == 74 and "No space left" in result.stderr
