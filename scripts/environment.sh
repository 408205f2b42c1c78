# Sourced by the other scripts: makes a virtual environment with this checkout in it, and activates it.
# Set EXTRAS first, such as "[test]". VENV and PYTHON choose the folder and the interpreter.
root=$(cd "$(dirname "$0")/.." && pwd)
VENV=${VENV:-$root/.venv}
PYTHON=${PYTHON:-$(command -v python3 || command -v python)}

if [ ! -x "$VENV/bin/pip" ] && [ ! -f "$VENV/Scripts/pip.exe" ]; then
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fastpdessl needs Python 3.11+; name one in PYTHON")'
    "$PYTHON" -m venv "$VENV"
fi
bin="$VENV/bin"
[ -d "$bin" ] || bin="$VENV/Scripts"  # Windows
stamp="$VENV/installed$EXTRAS"
if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    echo "installing fastpdessl$EXTRAS into $VENV" >&2
    "$bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root$EXTRAS"
    cp "$root/pyproject.toml" "$stamp"
fi
PATH="$bin:$PATH"
