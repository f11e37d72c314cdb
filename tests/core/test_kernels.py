"""The cache of compiled kernels, in a copy of the package that holds two small ones."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gridbid.core import kernels

CALLER = """
from gridbid.core.kernels import njit
from gridbid.middle import twice

@njit(cache=True)
def answer():
    return twice(1)
"""
MIDDLE = """
from gridbid.core import (
    constants,
)
from gridbid.core.kernels import njit

FACTOR = constants.FACTOR

@njit(cache=True)
def twice(value):
    return FACTOR * value
"""


@pytest.fixture
def package(tmp_path):
    (root := tmp_path / "gridbid" / "core").mkdir(parents=True)
    shutil.copy(kernels.__file__, root)
    files = {"caller": CALLER, "middle": MIDDLE, "core/constants": "FACTOR = 2", "__init__": "", "other": ""}
    for name, text in files.items():
        (root.parent / f"{name}.py").write_text(text)
    return root.parent


def answers(package, processes=1):
    """What so many processes that start together print, and all that has been compiled so far."""
    command = [sys.executable, "-B", "-c", "from gridbid.caller import answer; print(answer())"]
    started = [
        subprocess.Popen(command, cwd=package.parent, env={}, stdout=subprocess.PIPE)
        for _ in range(processes)
    ]
    printed = [int(each.communicate()[0]) for each in started]
    return printed, sorted(Path(package, "core/__pycache__/compiled.log").read_text().split())


@pytest.mark.slow
def test_a_kernel_is_compiled_once_and_again_only_when_what_it_imports_changes(package):
    once = ["gridbid.caller.answer", "gridbid.middle.twice"]
    assert answers(package, 3) == ([2, 2, 2], once)
    (package / "other.py").write_text("UNUSED = 1")
    assert answers(package) == ([2], once)
    (package / "core/constants.py").write_text("FACTOR = 3")
    assert answers(package) == ([3], sorted(2 * once))
