"""Every example in docs/command-line.md runs as written, and prints what the page shows.

Only the ports differ: the page's 74xx are moved to free ones.
"""

import re
import shutil
import subprocess

from cluster import BINARY, ROOT, environment
from ops.tests.command_line import background, dev_port

END_OF_OUTPUT = "\x1e"


def read_examples(port):
    """Pairs of a command, with its continuation lines, and what it prints."""
    page = (ROOT / "docs" / "command-line.md").read_text()
    assert set(re.findall(r"^```(.+)", page, re.MULTILINE)) == {"console"}
    page = re.sub(r":74(\d\d)\b", lambda found: f":{port + int(found[1])}", page)
    blocks = re.findall(r"^```console\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    found = re.findall(r"^\$ (.*\n(?:> .*\n)*)((?:(?!\$ ).*\n)*)", "".join(blocks), re.MULTILINE)
    return [(command.replace("\n> ", "\n"), shown) for command, shown in found]


def check(command, shown, printed):
    pattern = ".*".join(map(re.escape, shown.split("...")))
    assert re.fullmatch(pattern, printed, re.DOTALL), f"$ {command}{printed}"


def run_in_one_shell(examples, **options):
    script = "".join(f"{command}printf '{END_OF_OUTPUT}%s{END_OF_OUTPUT}' $?\n"
                     for command, _ in examples)
    result = subprocess.run(["bash", "-c", script], stdout=subprocess.PIPE, text=True,
                            stderr=subprocess.STDOUT, timeout=300, **options)
    parts = result.stdout.split(END_OF_OUTPUT)[:-1]
    for (command, shown), printed, code in zip(examples, parts[::2], parts[1::2], strict=True):
        check(command, shown, printed)
        assert code == "0", command


def test_the_examples_print_what_the_page_shows(tmp_path):
    port = dev_port(5)
    (start, announced), *online, last = read_examples(port)
    (tmp_path / "tidemark").symlink_to(BINARY)
    variables = environment(
        TIDEMARK_ENDPOINTS=",".join(f"127.0.0.1:{port + step}" for step in (0, 10, 20)))
    variables["PATH"] = f"{tmp_path}:{variables['PATH']}"
    options = {"cwd": tmp_path, "env": variables}

    with background(*start.split(), "--port", port, stderr=None, **options) as dev:
        check(start, announced, dev.read_until("tidemark-data.\n"))
        run_in_one_shell(online, **options)
        assert dev.stop() == 0
    run_in_one_shell([last], **options)
    shutil.rmtree(tmp_path / "tidemark-data")
