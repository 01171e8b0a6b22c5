"""Every example in docs/command-line.md and the README runs as written, and prints what is shown.

So does that of docs/etcd.md. Only the ports differ: the page's 74xx are moved to free ones.
"""

import re
import shutil
import subprocess
import sys

from cluster import BINARY, ROOT, environment
from ops.tests.command_line import background, dev_port

END_OF_OUTPUT = "\x1e"


def read_examples(path, port, languages):
    """Pairs of a command, with its continuation lines, and what it prints."""
    page = (ROOT / path).read_text()
    assert set(re.findall(r"^```(.+)", page, re.MULTILINE)) == languages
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


def terminal_in(directory, port):
    (directory / "tidemark").symlink_to(BINARY)
    variables = environment(
        TIDEMARK_ENDPOINTS=",".join(f"127.0.0.1:{port + step}" for step in (0, 10, 20)))
    variables["PATH"] = f"{directory}:{variables['PATH']}"
    return {"cwd": directory, "env": variables}


def test_the_examples_print_what_the_page_shows(tmp_path):
    port = dev_port(5)
    (start, announced), *online, last = read_examples("docs/command-line.md", port, {"console"})
    options = terminal_in(tmp_path, port)

    with background(*start.split(), "--port", port, stderr=None, **options) as dev:
        check(start, announced, dev.read_until("tidemark-data.\n"))
        run_in_one_shell(online, **options)
        assert dev.stop() == 0
    run_in_one_shell([last], **options)
    shutil.rmtree(tmp_path / "tidemark-data")


def test_the_readme_works_on_the_cluster_of_ops_run(tmp_path):
    port = dev_port()
    examples = read_examples("README.md", port, {"sh", "console", "python"})
    (program,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    options = terminal_in(tmp_path, port)
    options["env"].update(TIDEMARK_BINARY=str(BINARY), PYTHONPATH=str(ROOT / "node/client/python"))

    with background(ROOT / "ops/run", "--port", port, stderr=None, **options) as dev:
        dev.read_until("tidemark-data.\n")
        run_in_one_shell(examples, **options)
        subprocess.run([sys.executable, "-c", program], check=True, timeout=300, **options)
        run_in_one_shell([("tidemark get lang/fra\n", examples[-1][1])], **options)
        assert dev.stop() == 0
    shutil.rmtree(tmp_path / "tidemark-data")


def test_the_page_for_those_from_etcd_works_on_a_dev_cluster(tmp_path):
    port = dev_port()
    options = terminal_in(tmp_path, port)
    options["env"].update(ETCDCTL_API="3")
    with background(BINARY, "dev", "--etcd", "--port", port, stderr=None, **options) as dev:
        dev.read_until("tidemark-data.\n")
        run_in_one_shell(read_examples("docs/etcd.md", port, {"sh", "console"}), **options)
        assert dev.stop() == 0
    shutil.rmtree(tmp_path / "tidemark-data")
