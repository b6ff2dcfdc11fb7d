#!/usr/bin/env bash
# Run a command of the project's environment on a Windows Python under Wine:
#
#     bash scripts/wine.sh python -m pytest tests/windows
#
# The first call sets everything up in ~/.cache/critfps-wine, or in $CRITFPS_WINE. That takes two minutes and 3 GB.
# It needs Debian 12 on x86-64, micromamba, and the environment that `make test-tools` makes.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
home=${CRITFPS_WINE:-${XDG_CACHE_HOME:-$HOME/.cache}/critfps-wine}
export WINEPREFIX="$home/prefix" WINEDEBUG=-all WINEPATH='C:\venv\Scripts'
# No dialog may wait for a click. NumPy needs the C library that comes with Python, since Wine's lacks complex numbers.
export WINEDLLOVERRIDES='mscoree,mshtml,winedbg.exe,winemenubuilder.exe=;ucrtbase=n,b'
unset PYTHONDONTWRITEBYTECODE  # compiling the libraries anew would take most of the time
drive=$WINEPREFIX/drive_c
packages=$drive/venv/Lib/site-packages

# Python under Wine cannot start with a Linux file as its output, so it gets a pipe.
windows() {
    wine "$@" </dev/null 2>&1 | cat
}

install_python() {
    command -v micromamba >/dev/null || {
        echo "The Windows Python comes from conda-forge. Install micromamba, and try again." >&2
        exit 1
    }
    rm -rf "$WINEPREFIX"
    mkdir -p "$home"
    windows wineboot --init
    windows winecfg -v win10
    CONDA_OVERRIDE_WIN=10 micromamba create --quiet --yes --root-prefix "$home/micromamba" --prefix "$drive/python" \
        --platform win-64 --override-channels --channel conda-forge python=3.11
    # The rest makes up for what Wine 8 cannot do. None of it touches critfps.
    rm -rf "$drive/python/lib"  # made by a Linux micromamba, and Wine would take it for Lib
    rm -f "$drive/python/DLLs/_tkinter.pyd"  # loading it crashes, and Matplotlib would try
    # Wheels that are written in Rust get random bytes from a library that is missing. An older function serves.
    printf '%s\n' 'LIBRARY bcryptprimitives' EXPORTS 'ProcessPrng = advapi32.SystemFunction036' >"$home/random.def"
    ld -m i386pep --shared --entry 0 "$home/random.def" -o "$drive/windows/system32/bcryptprimitives.dll"
    windows C:/python/python.exe -m venv C:/venv
    touch "$home/has-python"
}

install_project() {
    "${VENV:-$project/.venv}/bin/uv" pip install --quiet --target "$packages" --python-version 3.11 \
        --python-platform windows --constraint "$project/constraints.txt" \
        --requirements "$project/pyproject.toml" --extra dev hatchling editables
    # PsychoPy lists the serial ports through a call that is missing too.
    echo 'def comports(include_links=False): return []' >"$home/no_ports.py"
    rm "$packages/serial/tools/list_ports_windows.py"  # it may be a link into uv's cache
    cp "$home/no_ports.py" "$packages/serial/tools/list_ports_windows.py"
    # Only pip on Windows makes critfps.exe.
    windows python -m pip install --quiet --isolated --no-index --no-deps --no-build-isolation --editable "Z:$project"
    echo "$wanted" >"$home/installed"
}

if [ -z "${CRITFPS_HAS_SCREEN:-}" ]; then
    sh "$project/scripts/system-packages.sh" wine wine64 binutils xvfb xauth
    # Linux puts a process's heap at a random place, now and then where Windows has a page of its own. The process then
    # fails to start. Some containers do not allow turning that off.
    fixed_layout=(setarch --addr-no-randomize)
    "${fixed_layout[@]}" true 2>/dev/null || fixed_layout=()
    CRITFPS_HAS_SCREEN=1 exec "${fixed_layout[@]}" xvfb-run -a -s '-screen 0 640x360x24' bash "$0" "$@"
fi
trap 'wineserver --kill 2>/dev/null || true' EXIT  # its services would outlive the screen
[ -f "$home/has-python" ] || { rm -f "$home/installed"; install_python; }
wanted="$project $(cat "$project/pyproject.toml" "$project/constraints.txt" | cksum)"
[ "$(cat "$home/installed" 2>/dev/null)" = "$wanted" ] || install_project
windows "$@"
