# Sourced by the other scripts, which it gives `prepare` and `install_wheel`.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"

find_python() {
  local candidate
  for candidate in ${PYTHON:-} python3 python3.14 python3.13 python3.12 python3.11 python; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "Error: nrsfm needs Python 3.11 or newer; install it, or set PYTHON to its path" >&2
  return 1
}

make_venv() {
  local python
  if [ ! -x "$venv/bin/pip" ]; then
    python=$(find_python)
    "$python" -m venv "$venv"
  fi
  echo "Installing nrsfm into $venv" >&2
}

# `prepare EXTRA` links the checkout into the environment: once, and again whenever pyproject.toml
# changes.
prepare() {
  local extra=$1
  local stamp="$venv/installed-$extra"
  local wanted
  wanted="$root $(cksum <"$root/pyproject.toml")"
  [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return
  make_venv
  "$venv/bin/python" -m pip install --quiet --editable "$root[$extra]" >&2
  # pip compiles what it installs, but not an editable checkout.
  "$venv/bin/python" -m compileall -q "$root/nrsfm" >&2
  echo "$wanted" >"$stamp"
}

# `install_wheel EXTRA [PIP ARGUMENTS]` builds the wheel and installs it, in place of that link.
install_wheel() {
  local extra=$1
  shift
  make_venv
  rm -f "$venv"/installed-*
  # Most of what is installed is never imported, so Python compiles and keeps only what is.
  unset PYTHONDONTWRITEBYTECODE
  "$venv/bin/python" -m pip install --quiet --no-compile "$root[$extra]" "$@" >&2
}
