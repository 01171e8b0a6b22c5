"""Runs a command beside a new cluster with a node on port 2379, for suites that know no other.

    unshare --net ... python3 on_default_port.py DIRECTORY COMMAND...
"""

import subprocess
import sys

from programs import servers


def main(directory, *command):
    links = subprocess.check_output(["ip", "-oneline", "link", "show", "up"])
    assert not links, "this must run in a new network namespace"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with servers(directory, size=3, first_port=2379):
        return subprocess.run(command).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
