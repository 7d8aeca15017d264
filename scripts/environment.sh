# Sourced by the other scripts: makes a virtual environment and installs calib in it, unless that is done already.
# PYTHON chooses the interpreter, and CALIB_VENV the folder.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${CALIB_VENV:-$root/.venv}

# uv is tried first, since it takes a fraction of pip's time. It does not read pip's settings, so where those name
# another index, pip does the work. Like pip, uv is to leave bytecode, without which every run compiles its imports
# anew where Python may not write any.
install_in() {
    ! "$1/bin/python" -m pip config list | grep -qE '\.(index-url|no-index)=' &&
        "$1/bin/python" -m pip install --quiet uv >&2 &&
        "$1/bin/uv" pip install --quiet --native-tls --compile-bytecode --python "$1" "${@:2}" >&2 && return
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
