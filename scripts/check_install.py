"""Resolve the README's install for every system that it names, without a compiler. Installs nothing.

Run from the project's root, with the `dev` extra installed: python scripts/check_install.py
"""

import os
import re
import subprocess
import sys
from pathlib import Path

# Name: (Python version, uv's name for the platform).
SYSTEMS = {
    "Debian 12": ("3.11.2", "x86_64-manylinux_2_36"),
    "Debian 13": ("3.13.5", "x86_64-manylinux_2_40"),
    "Debian 13, with Python 3.12 for the window": ("3.12.3", "x86_64-manylinux_2_40"),
    "Ubuntu 24.04": ("3.12.3", "x86_64-manylinux_2_39"),
    "Windows": ("3.11.9", "x86_64-pc-windows-msvc"),
    "macOS 14 on Apple Silicon": ("3.11.9", "aarch64-apple-darwin"),
    "macOS 14 on Apple Silicon, with Python 3.12": ("3.12.3", "aarch64-apple-darwin"),
}
# PsychoPy needs it, and it has no wheel on any system. It is pure Python, so it builds without a compiler.
_SOURCE_ONLY = "esprima"
_PINNED_BY_THEIR_USERS = re.compile(r"pyglet|pyobjc-framework-.*")


def _names(requirements: str) -> set[str]:
    return {re.sub(r"[-_.]+", "-", name).lower() for name in re.findall(r"^([\w.-]+)==", requirements, re.M)}


def problem_with(python_version: str, platform: str, constraints: Path) -> str | None:
    arguments = [
        *("pip", "compile", "pyproject.toml", "--extra", "dev", "--constraint", str(constraints), "--quiet"),
        *("--python-version", python_version, "--python-platform", platform),
        *("--only-binary", ":all:", "--no-binary", _SOURCE_ONLY),
    ]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    done = subprocess.run([sys.executable, "-m", "uv", *arguments], env=environment, capture_output=True, text=True)
    if done.returncode or not (resolved := _names(done.stdout)):
        return done.stderr.strip() or "uv resolved no packages."
    unpinned = resolved - _names(constraints.read_text("utf-8"))
    unpinned = {name for name in unpinned if not _PINNED_BY_THEIR_USERS.fullmatch(name)}
    return f"{constraints} has no pin for {', '.join(sorted(unpinned))}." if unpinned else None


def main() -> int:
    constraints = Path(sys.argv[1] if sys.argv[1:] else "constraints.txt")
    problems = {name: problem_with(*system, constraints) for name, system in SYSTEMS.items()}
    for name, problem in problems.items():
        print(f"{name}: {problem or 'resolves to wheels'}")
    return int(any(problems.values()))


if __name__ == "__main__":
    sys.exit(main())
