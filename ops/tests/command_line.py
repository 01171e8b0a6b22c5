"""The tidemark command as a user runs it: to its end, in the background, or on a terminal."""

import contextlib
import json
import os
import pty
import signal
import subprocess

from cluster import (BINARY, SANITIZER_REPORT, environment, free_port, is_readable, run_binary,
                     wait_for)
from wire import PATIENCE_SECONDS

PATIENT = f"--timeout={PATIENCE_SECONDS}s"


def dev_port(nodes=3):
    """A --port for that many nodes."""
    return free_port([10 * node + offset for node in range(nodes) for offset in range(4)])


class CommandLine:
    """Calling it runs a command that must succeed, and returns what it printed."""

    def __init__(self, endpoints, flags=(PATIENT,)):
        self.variables = environment(TIDEMARK_ENDPOINTS=endpoints)
        self.flags = flags

    def run(self, *words, **options):
        result = run_binary(*self.flags, *words, **{"env": self.variables, **options})
        assert not SANITIZER_REPORT.search(str(result.stderr)), result.stderr
        return result

    def __call__(self, *words, **options):
        result = self.run(*words, **options)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def rows(self, *words, **options):
        return [json.loads(line) for line in self("-o", "json", *words, **options).splitlines()]

    def json(self, *words, **options):
        (row,) = self.rows(*words, **options)
        return row

    def commit(self, *words):
        return self.json(*words)["commit"]

    def fails(self, code, *words, **options):
        """Returns its standard error."""
        result = self.run(*words, **options)
        assert result.returncode == code, result
        assert result.stderr.startswith("error: "), result
        return result.stderr

    def background(self, *words):
        return background(BINARY, *self.flags, *words, env=self.variables)

    @contextlib.contextmanager
    def on_terminal(self, *words, **variables):
        near, far = pty.openpty()
        command = ["setsid", "--ctty", BINARY, *self.flags, *words]
        variables = {**self.variables, "TERM": "dumb", "LC_ALL": "C", **variables}
        with background(*command, env=variables, stdin=far, stdout=far, stderr=far,
                        source=near) as running:
            try:
                yield running
            finally:
                os.close(far)
                os.close(near)


class Running:
    """A process, and what it prints."""

    def __init__(self, process, source):
        self.process = process
        self.source = source
        self.unread = b""

    def _has_printed(self, text):
        while is_readable(self.source, 0) and (more := os.read(self.source, 65536)):
            self.unread += more
        return text in self.unread

    def read_until(self, text):
        """Returns all up to the text, and the text."""
        wanted = text.encode()
        wait_for(lambda: self.process.poll() is not None or self._has_printed(wanted), repr(text))
        assert self._has_printed(wanted), self.unread
        before, _, self.unread = self.unread.partition(wanted)
        return before.decode() + text

    def type(self, text):
        os.write(self.process.stdin.fileno() if self.process.stdin else self.source, text.encode())

    def wait(self):
        return self.process.wait(PATIENCE_SECONDS)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()


@contextlib.contextmanager
def background(*command, source=None, **options):
    defaults = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT,
                "env": environment()}
    command = ["setpriv", "--pdeathsig", "KILL", *map(str, command)]
    with subprocess.Popen(command, **{**defaults, **options}) as process:
        try:
            yield Running(process, process.stdout.fileno() if source is None else source)
        finally:
            process.kill()
