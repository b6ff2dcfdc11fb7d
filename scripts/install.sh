#!/bin/sh
# Install the project into a virtual environment: install.sh VENV REQUIREMENT
# uv is several times faster than pip. Where uv is not available or fails, pip does the same job.
python="$1/bin/python"
uv=$(command -v uv || echo "$1/bin/uv")
[ -x "$uv" ] || "$python" -m pip install --quiet --only-binary uv -c constraints.txt uv
# uv leaves compiling to the first import, which repeats it in every process where bytecode cannot be written.
"$uv" pip install --quiet --compile-bytecode --python "$python" -c constraints.txt -e "$2" && exit 0
echo "uv could not install the project, so pip is used instead. This takes a few minutes." >&2
exec "$python" -m pip install --quiet -c constraints.txt -e "$2"
