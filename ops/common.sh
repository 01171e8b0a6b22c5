# shellcheck shell=bash
# What ops/run, ops/test, ops/lint and .ci/run share.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
JOBS=$(nproc)
# Debian's packages are installed for this interpreter, which may not be the first on PATH.
# shellcheck disable=SC2034
PYTHON=/usr/bin/python3

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        echo "error: packages are missing, and there is no sudo to install them with" >&2
        echo "hint: as root, install those named above, then run this again" >&2
        return 1
    fi
}

is_installed() {
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

# Debian starts a server when it installs it, but only the programs are wanted. A server that was
# there before is left alone.
install_without_services() {
    local pair service unwanted=()

    for pair in etcd-server:etcd postgresql-common:postgresql prometheus:prometheus \
        redis-server:redis-server; do
        is_installed "${pair%:*}" || unwanted+=("${pair#*:}")
    done
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 \
        install -qq --no-install-recommends "$@"
    for service in "${unwanted[@]}"; do
        if [[ -x /etc/init.d/$service ]]; then
            { as_root service "$service" stop && as_root update-rc.d "$service" disable; } ||
                echo "note: could not stop and disable the service $service" >&2
        fi
    done
}

# install_packages PURPOSE...: installs those of ops/packages.txt that are missing.
install_packages() {
    local purpose package missing=()

    if ! command -v apt-get >/dev/null; then
        echo "note: this is not Debian; ops/packages.txt lists what must be installed" >&2
        return
    fi
    while read -r purpose package; do
        if [[ -n $purpose && " $* " == *" $purpose "* ]] && ! is_installed "$package"; then
            missing+=("$package")
        fi
    done <"$ROOT/ops/packages.txt"
    if ((${#missing[@]} > 0)); then
        echo "Installing ${missing[*]}" >&2
        as_root apt-get update -qq
        install_without_services "${missing[@]}"
    fi
}

# configure DIRECTORY [CMAKE_OPTION...]
configure() {
    cmake -S "$ROOT" -B "$1" --log-level=WARNING "${@:2}" >/dev/null
}

# build DIRECTORY [TARGET]
build() {
    cmake --build "$1" --parallel "$JOBS" --target "${2:-all}"
}

# Builds programs of the Go module ops/outside into build/outside/go.
# Go leaves alone what is up to date.
# build_outside_programs PACKAGE...
build_outside_programs() {
    local needed found

    needed=$(sed -n 's/^go //p' "$ROOT/ops/outside/go.mod")
    found=$(cd "$ROOT/ops/outside" && go env GOVERSION 2>/dev/null) || true
    if ! printf 'go%s\n%s\n' "$needed" "$found" | sort --check=quiet --version-sort; then
        echo "error: ops/outside needs Go $needed or later, and PATH has ${found:-none}" >&2
        echo "hint: install it from https://go.dev/dl/, and put its bin first on PATH" >&2
        return 1
    fi
    go -C "$ROOT/ops/outside" build -buildvcs=false -o "$ROOT/build/outside/go/" "$@"
}

# run_c_tests DIRECTORY
run_c_tests() {
    (cd "$1" && ctest --parallel "$JOBS" --output-on-failure --no-tests=error)
}
