import ast
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import critfps
from critfps_cli.main import app

ROOT = Path(__file__).parents[1]
PACKAGES = {"analysis", "critfps", "critfps_cli", "experiment", "stimuli"}


def imported_by(path):
    return {name.split(".")[0] for name in modules_imported_by(path)}


def modules_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", sorted(PACKAGES))
def test_no_module_imports_what_another_keeps_private(package):
    names = {name for path in (ROOT / package).rglob("*.py") for name in modules_imported_by(path)}
    foreign = [name for name in names if name.split(".")[0] in PACKAGES]
    assert [name for name in foreign if re.search(r"\._(?!_)", name)] == []


def test_psychopy_is_imported_in_one_place_and_every_import_is_declared():
    imports = {path: set(imported_by(path)) for package in PACKAGES for path in (ROOT / package).rglob("*.py")}
    assert [path.name for path, names in imports.items() if names & {"psychopy", "pyglet"}] == ["window.py"]
    declared = " ".join(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    brought_by = {
        "cv2": "opencv-python",
        "PIL": "pillow",
        "pyglet": "psychopy",
        "markupsafe": "jinja2",
        "pydantic_core": "pydantic",
    }
    for name in set().union(*imports.values()) - sys.stdlib_module_names - PACKAGES:
        assert f"{brought_by.get(name, name)}>=" in declared


def test_help_loads_nothing_heavy():
    script = "import sys, critfps_cli.main; print({'numpy', 'pandas', 'pydantic', 'psychopy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "set()"


def test_predict_and_skip_load_no_statistics(tmp_path):
    script = (
        "import atexit, sys; from pathlib import Path; from critfps.video.sample import write_sample_clip\n"
        "from critfps_cli.main import main; write_sample_clip(Path('clip.mp4'))\n"
        "atexit.register(lambda: print({'pandas', 'pingouin', 'scipy', 'statsmodels'} & set(sys.modules))); main()"
    )
    for line in ("predict --speed-deg-s 9 --exposure-ms 5", "skip clip.mp4 --exposure-ms 5 --pixels-per-degree 20"):
        done = subprocess.run(
            [sys.executable, "-c", script, *line.split()], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0 and done.stdout.endswith("set()\n")


def public_surface():
    for name in critfps.__all__:
        yield f"critfps.{name}"
        thing = getattr(critfps, name)
        members = {f"{name}.{key}": value for key, value in getattr(thing, "__dict__", {}).items() if key[0] != "_"}
        for path, member in {name: thing, **members}.items():
            if isinstance(member, property):
                yield f"critfps.{path}"
            elif callable(member) and not (isinstance(member, type) and issubclass(member, Exception)):
                yield from (
                    f"critfps.{path}({each})" for each in inspect.signature(member).parameters if each != "self"
                )
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"critfps {name} {flag}" for each in command.params for flag in each.opts if flag.startswith("--"))


def test_the_public_surface_is_the_declared_one():
    """Add a line to the file for a deliberate addition. Never take one away."""
    assert sorted(public_surface()) == (ROOT / "tests" / "fixtures" / "public_surface.txt").read_text().splitlines()
