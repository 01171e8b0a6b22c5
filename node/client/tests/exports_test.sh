#!/usr/bin/env bash
# A library gives programs exactly the functions that its header declares.
# Usage: exports_test.sh HEADER SHARED_LIBRARY STATIC_LIBRARY
set -euo pipefail

declared=$(grep -E '^[A-Za-z]' "$1" | grep -oE '\btide_[a-z_]+\(' | tr -d '(' | sort)

# check NM_OPTION LIBRARY
check() {
    diff <(echo "$declared") <(nm --defined-only "$1" "$2" | awk 'NF == 3 { print $3 }' | sort)
}

grep -qx tide_open <<<"$declared"
check --dynamic "$2"
check --extern-only "$3"
