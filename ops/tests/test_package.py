"""What ops/package makes, unpacked and used outside the checkout."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from cluster import BINARY, ROOT, environment, free_port
from ops.tests.command_line import PATIENT, background, dev_port
from wire import PATIENCE_SECONDS, Wire

PROGRAM = r"""
#include <stdio.h>
#include <tidemark.h>

int main(int argc, char **argv)
{
    TideClient *client;

    if (argc != 2 || tide_open(TIDE_CLIENT(.timeout_ms = 60000), &client) != TIDE_OK ||
        tide_put(client, tide_text(argv[1]), tide_string(tide_version()), NULL, NULL) != TIDE_OK) {
        fprintf(stderr, "%s\n", tide_last_error()->message);
        return 1;
    }
    tide_close(client);
    return 0;
}
"""
PROJECT = """
cmake_minimum_required(VERSION 3.18)
project(example C)
find_package(tidemark 0.1 REQUIRED)
add_executable(example example.c)
target_link_libraries(example PRIVATE tidemark::tidemark)
"""
SCRIPT = """
import importlib.resources, sys, tidemark
assert tidemark.__file__.startswith(sys.prefix), tidemark.__file__
assert (importlib.resources.files("tidemark") / "py.typed").is_file()
tidemark.connect(timeout=60).put(sys.argv[1], tidemark.__version__)
"""


def run(*command, cwd="/", **variables):
    """Returns what it printed. It must succeed, with no warning."""
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=environment(**variables),
                            capture_output=True, text=True, timeout=300)
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    return result.stdout


class Package:
    def __init__(self, directory):
        printed = run(ROOT / "ops" / "package", directory, TIDEMARK_BUILD=str(BINARY.parent))
        self.deb, self.wheel = printed.splitlines()
        self.root = directory / "root"
        run("dpkg-deb", "--raw-extract", self.deb, self.root)
        self.usr = self.root / "usr"
        self.binary = self.usr / "bin" / "tidemark"
        (self.library,) = self.usr.rglob("libtidemark.so.0")
        self.unit = self.usr / "lib" / "systemd" / "system" / "tidemark.service"
        self.version = self.field("Version")

    def field(self, name):
        return run("dpkg-deb", "--field", self.deb, name).strip()

    def directive(self, name):
        return re.search(rf"^{name}=(.*)", self.unit.read_text(), re.MULTILINE)[1]

    def help(self, *words):
        return run(self.binary, *words, "--help")


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    cache = BINARY.parent / "CMakeCache.txt"
    if not cache.exists() or "TIDEMARK_SANITIZE:BOOL=ON" in cache.read_text():
        pytest.skip("a package is made from a build directory without sanitizers")
    return Package(tmp_path_factory.mktemp("package"))


@pytest.fixture(scope="module")
def commits(package, tmp_path_factory):
    """Checks that a program, given a key, writes the release under it in the package's cluster."""
    port, directory = dev_port(), tmp_path_factory.mktemp("dev")
    endpoints = ",".join(f"127.0.0.1:{port + step}" for step in (0, 10, 20))

    def check(*program, key, **variables):
        run(*program, key, TIDEMARK_ENDPOINTS=endpoints, **variables)
        stored = run(package.binary, "get", key, "--endpoints", endpoints, PATIENT)
        assert stored == f"{package.version}\n"

    with background(package.binary, "dev", "--port", port, cwd=directory) as dev:
        dev.read_until("Tidemark is ready")
        yield check
        assert dev.stop() == 0
    shutil.rmtree(directory)


def test_the_package_holds_these_files_and_no_others(package):
    library = package.library.parent.relative_to(package.root)
    files = {str(path.relative_to(package.root)) for path in package.root.rglob("*")
             if not path.is_dir() and path.parent.name != "DEBIAN"}
    assert {name for name in files if not name.startswith(f"{library}/cmake/tidemark/")} == {
        "etc/tidemark/tidemark.conf", "usr/bin/tidemark", "usr/include/tidemark.h",
        f"{library}/libtidemark.so", f"{library}/libtidemark.so.0",
        f"{library}/libtidemark.so.{package.version}", f"{library}/pkgconfig/tidemark.pc",
        "usr/lib/systemd/system/tidemark.service", "usr/lib/sysusers.d/tidemark.conf",
        "usr/share/bash-completion/completions/tidemark", "usr/share/man/man1/tidemark.1.gz",
        "usr/share/tidemark/alerts.yml", "usr/share/tidemark/tidemark.conf",
        *(f"usr/share/doc/tidemark/{page.relative_to(ROOT / 'docs')}"
          for page in (ROOT / "docs").rglob("*") if page.is_file())}
    for line in run("dpkg-deb", "--contents", package.deb).splitlines():
        assert re.match(r"(l.{9}|[d-]rw.r-.r-.) root/root ", line), line


def test_every_library_that_is_loaded_is_a_dependency(package):
    dynamic = run("objdump", "--private-headers", package.binary, package.library)
    assert "RUNPATH" not in dynamic and "RPATH" not in dynamic
    depends = set(re.findall(r"(?:^|, )([^ ,]+)", package.field("Depends")))
    needed = set(re.findall(r"NEEDED +(\S+)", dynamic))
    found = run("dpkg-query", "--search", *(f"*/{name}" for name in needed))
    for name in needed:
        assert depends & set(re.findall(rf"^([^:]+):.*/{re.escape(name)}$", found, re.M)), name


def test_the_library_exports_only_tide_names(package):
    names = run("nm", "--dynamic", "--defined-only", "--format=just-symbols", package.library)
    assert "tide_open" in names
    assert [name for name in names.split() if not name.startswith("tide_")] == []


def test_a_program_built_with_pkg_config_commits(package, commits, tmp_path):
    libraries = package.library.parent
    flags = run("pkg-config", "--cflags", "--libs", f"tidemark = {package.version}",
                PKG_CONFIG_LIBDIR=str(libraries / "pkgconfig"))
    (tmp_path / "example.c").write_text(PROGRAM)
    run("cc", "-std=c11", "-Wall", "-pedantic", "example.c", *shlex.split(flags), cwd=tmp_path)
    commits(tmp_path / "a.out", key="pkg-config", LD_LIBRARY_PATH=str(libraries))


def test_a_program_built_with_find_package_commits(package, commits, tmp_path):
    (tmp_path / "example.c").write_text(PROGRAM)
    (tmp_path / "CMakeLists.txt").write_text(PROJECT)
    run("cmake", "-B", "build", f"-DCMAKE_PREFIX_PATH={package.usr}", cwd=tmp_path)
    run("cmake", "--build", "build", cwd=tmp_path)
    commits(tmp_path / "build" / "example", key="cmake")


def git_url(directory):
    """Of a repository of its own, since the checkout's may be missing or behind."""
    shutil.copytree(ROOT / "node/client/python", directory / "node/client/python")
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]):
        run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *words,
            cwd=directory, GIT_CONFIG_GLOBAL=os.devnull)
    return f"git+file://{directory}#subdirectory=node/client/python"


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_python_program_commits_after_pip_install(package, commits, tmp_path, origin):
    """Debian's pip, setuptools and msgpack stand in for those of the package index."""
    source = package.wheel if origin == "wheel" else git_url(tmp_path / "repository")
    run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv" / "bin" / "python"
    run(python, "-I", "-m", "pip", "install", "--quiet", "--no-index", "--no-build-isolation",
        "--no-cache-dir", source)
    commits(python, "-I", "-c", SCRIPT, key=origin)


@pytest.fixture(scope="module")
def flags_by_command(package):
    """As --help gives them."""
    names = re.findall(r"^  ([a-z-]+(?: [a-z]+)?)\b", package.help(), re.MULTILINE)
    assert {"serve", "index create"} <= set(names)
    return {name: set(re.findall(r"^  (?:-\w, )?(--[a-z-]+)", package.help(*name.split()), re.M))
            for name in names}


def test_the_man_page_has_every_command_and_flag(package, flags_by_command, tmp_path):
    source = tmp_path / "tidemark.1"
    source.write_text(run("zcat", package.usr / "share/man/man1/tidemark.1.gz"))
    page = run("groff", "-man", "-ww", "-Tutf8", "-P-cbou", source, LC_ALL="C.UTF-8")
    for command, flags in flags_by_command.items():
        assert re.search(rf"^ {{7}}{command}\b", page, re.MULTILINE), command
        assert flags <= set(re.findall(r"--[a-z-]+", page)), command
    assert 'tidemark log find "10m ago"' in page


def complete(package, line):
    script = """source "$1"; COMP_WORDS=(tidemark "${@:2}"); COMP_CWORD=$(($# - 1))
                compopt() { echo "<$2>"; }
                _tidemark; echo "${COMPREPLY[@]}" """
    return set(run("bash", "-uc", script, "bash",
                   package.usr / "share/bash-completion/completions/tidemark",
                   *line.split(" ")).split())


def test_bash_completes_every_command_and_flag(package, flags_by_command):
    assert complete(package, "") == {command.split()[0] for command in flags_by_command}
    for command, flags in flags_by_command.items():
        flags = flags | (flags_by_command["serve"] if command == "dev" else {"--help"})
        assert complete(package, f"{command} --") == flags, command


@pytest.mark.parametrize("line, offered", [
    ("hist", "history"),
    ("pin ", "create drop list"),
    ("help pin d", "drop"),
    ("-o json pin l", "list"),
    ("get ", ""),
    ("get key -o ", "text json"),
    ("get key --output = j", "json"),
    ("get key --at ", ""),
    ("get $(false) ] * --at-", "--at-least"),
    ("import ", "<default>"),
    ("serve --config ", "<default>"),
    ("serve --data ", "<dirnames>"),
])
def test_bash_completes_what_fits_the_place(package, line, offered):
    assert complete(package, line) == set(offered.split())


def test_systemd_accepts_the_unit_and_finds_it_hardened(package, tmp_path):
    assert package.directive("ExecStart").startswith("/usr/bin/tidemark ")
    assert package.directive("TimeoutStartSec") == "infinity"
    unit = tmp_path / package.unit.name
    unit.write_text(package.unit.read_text().replace("=/usr/bin/", f"={package.usr}/bin/"))
    assert run("systemd-analyze", "verify", "--man=no", unit) == ""
    run("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)


def test_the_service_notifies_systemd_and_stays_down_on_damage(package, tmp_path):
    """The unit's command with the package's settings, but for the ports and the directory."""
    data, port, http_port = tmp_path / "data", free_port(), free_port()
    command = package.directive("ExecStart").replace(" /", f" {package.root}/").split()
    command[0] = package.binary
    variables = environment(NOTIFY_SOCKET=f"@tidemark-test-notify-{port}", TIDEMARK_DATA=str(data),
                            TIDEMARK_CLIENT=f"tcp://127.0.0.1:{port}",
                            TIDEMARK_HTTP=f"127.0.0.1:{http_port}")
    final_codes = set(map(int, package.directive("RestartPreventExitStatus").split()))

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(variables["NOTIFY_SOCKET"].replace("@", "\0"))
        systemd.settimeout(PATIENCE_SECONDS)
        with background(*command, env=variables) as node:
            assert systemd.recv(100) == b"READY=1"
            run(*shlex.split(package.directive("ExecReload")), MAINPID=str(node.process.pid))
            with Wire(port) as wire:
                wire.ok("put", key="key", value="precious")
            assert node.stop() == 0
            assert systemd.recv(100) == b"STOPPING=1"

        (segment,) = (path for path in data.rglob("*.wal") if b"precious" in path.read_bytes())
        segment.write_bytes(segment.read_bytes().replace(b"precious", b"previous"))
        for flags, code in ([], 65), (["--misspelt"], 2):
            with background(*command, *flags, env=variables) as node:
                assert node.wait() == code and code in final_codes
        systemd.setblocking(False)
        with pytest.raises(BlockingIOError):
            systemd.recv(100)
    shutil.rmtree(data)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as other users")
def test_the_services_group_can_use_an_ipc_socket_and_others_cannot(package):
    """The directories are made as systemd makes them, where other users can reach them."""
    service, program = 64001, 64002

    def user(number, *groups):
        return ["setpriv", f"--reuid={number}", f"--regid={number}",
                f"--groups={','.join(map(str, (number, *groups)))}"]

    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        root.chmod(0o755)
        binary = shutil.copy(package.binary, root)
        for kind in "Runtime", "State":
            run("install", "-d", "-o", service, "-g", service,
                "-m", package.directive(f"{kind}DirectoryMode"), root / kind)
        endpoint = f"ipc://{root}/Runtime/client"
        put = [binary, "put", "key", "value", "--endpoints", endpoint]
        with background(*user(service), "--pdeathsig=KILL", "sh", "-c", 'umask "$0"; exec "$@"',
                        package.directive("UMask"), binary, "serve", "--client", endpoint,
                        "--data", root / "State/data", cwd="/") as node:
            node.read_until("listening for clients")
            assert run(*user(program, service), *put, PATIENT) == "commit 1\n"
            stranger = subprocess.run([*user(program), *put, "--timeout=1s"], env=environment(),
                                      cwd="/", capture_output=True, text=True)
            assert stranger.returncode != 0 and "Permission denied" in stranger.stderr
            assert node.stop() == 0


def test_the_commented_settings_of_the_example_work(package, tmp_path):
    text = (package.usr / "share" / "tidemark" / "tidemark.conf").read_text()
    port = dev_port()
    text = re.sub(r":74(\d\d)\b", lambda found: f":{port + int(found[1])}", text)
    (tmp_path / "all.conf").write_text(re.sub(r"^#(?=\w)", "", text, flags=re.MULTILINE))
    with background(package.binary, "serve", "--config", "all.conf", "--data", "data",
                    cwd=tmp_path) as node:
        node.read_until("listening for peers")
        assert node.stop() == 0
    shutil.rmtree(tmp_path / "data")
