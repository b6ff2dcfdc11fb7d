"""The skipper stays maintainable: its numbers have names, and the benchmark can switch its special cases off."""

import ast
import pkgutil
from pathlib import Path

import pytest

import critfps.skipper
from benchmarks.skipper_cases import SPECIAL_CASES

PLAIN_NUMBERS = (0, 0.5, 1, 2, 1j, 1000)


def test_few_bare_numbers_remain_in_the_skippers_functions():
    paths = list(Path(critfps.skipper.__file__).parent.rglob("*.py"))
    functions = [
        node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8"))) if type(node) is ast.FunctionDef
    ]
    constants = {node for function in functions for node in ast.walk(function) if type(node) is ast.Constant}
    bare = [each.value for each in constants if isinstance(each.value, int | float | complex)]
    assert len(functions) > 80 and len([each for each in bare if each not in PLAIN_NUMBERS]) <= 20


@pytest.mark.parametrize("name", SPECIAL_CASES)
def test_each_switch_of_the_benchmark_changes_something_that_exists(name):
    target, off = SPECIAL_CASES[name]
    assert pkgutil.resolve_name(f"critfps.skipper.{target}") != off
