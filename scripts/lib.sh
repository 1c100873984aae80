# shellcheck shell=bash
# What the scripts in this folder share. Source it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
tools=$root/.tools

say() { printf '==> %s\n' "$*" >&2; }

die() {
  printf 'error: %s\n' "$*" >&2
  exit 1
}

have() { command -v "$1" >/dev/null; }

# need COMMAND HINT: for the prerequisites, which no script installs.
need() { have "$1" || die "$1 is not on PATH. $2"; }

# once NAME VERSION COMMAND...: runs COMMAND, unless it has already succeeded for this VERSION.
once() {
  local stamp=$tools/stamps/$1 version=$2
  [[ -f $stamp && $(<"$stamp") == "$version" ]] && return
  say "Installing $1"
  mkdir -p "$tools/stamps" "$tools/bin"
  rm -f "$stamp"
  "${@:3}"
  echo "$version" >"$stamp"
}

# debian_packages PACKAGE...: installs those that are missing. Nothing else here needs root.
debian_packages() {
  have apt-get || die "this system has no apt-get: install its equivalent of Debian's $*"
  local package missing=()
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0

  local install=(apt-get install -y --no-install-recommends "${missing[@]}")
  say "This step needs root: it installs ${missing[*]} with apt-get"
  ((EUID == 0)) || die "run this, then try again: sudo apt-get update && sudo ${install[*]}"
  apt-get update -qq >&2
  DEBIAN_FRONTEND=noninteractive "${install[@]}" -qq >&2
}
