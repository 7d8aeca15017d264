# Sourced by the other scripts: makes a virtual environment and installs calib in it, unless that is done already.
# PYTHON chooses the interpreter, and CALIB_VENV the folder.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${CALIB_VENV:-$root/.venv}

# With CALIB_UV set, that uv is tried first: it takes a fifth of pip's time. Like pip, it is to leave bytecode,
# without which every run compiles its imports anew where Python may not write any.
install_in() {
    [ -n "${CALIB_UV:-}" ] &&
        "$CALIB_UV" pip install --quiet --native-tls --compile-bytecode --python "$1" "${@:2}" >&2 && return
    "$1/bin/python" -m pip install --quiet "${@:2}" >&2
}

install_calib() {
    local python=${PYTHON:-python3} wanted=$root$1 stamp
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "calib needs Python 3.11 or later.")'
    stamp=$venv/installed-$( (cat "$root/pyproject.toml" && echo "$wanted") | cksum | cut -d' ' -f1)
    [ -e "$stamp" ] && return
    echo "Installing calib into $venv. This takes a few minutes, once." >&2
    [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
    install_in "$venv" --editable "$wanted"
    "$venv/bin/python" -m compileall -q "$root/calib"
    touch "$stamp"
}
