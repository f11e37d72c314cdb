"""Catches gridbid writing or deleting in a test's folder without `simulation/results/writing.py`.

Python's audit events report each such call, so every test that runs a command in its process checks that
command's writers too.
"""

import os
import sys
from pathlib import Path

import gridbid

PACKAGE = f"{Path(gridbid.__file__).parent}/"
TESTS = f"{Path(__file__).parents[1]}/"
# The mechanism itself, and the kinds of file that lie outside any folder of results.
TRUSTED = (
    "simulation/results/manifest.py",
    "simulation/results/object_store.py",
    "simulation/results/output.py",
    "simulation/results/remote_folder.py",
    "simulation/results/writing.py",
    "core/files.py",
    "gateway/keys.py",
    "gateway/tokens.py",
)
_EVENTS = {"open", "os.remove", "os.rename", "os.rmdir", "os.truncate", "shutil.rmtree"}


class WriteGuard:
    def __init__(self, root):
        self.root, self.caught = f"{root}/", []
        sys.addaudithook(self._heard)

    def _heard(self, event, given):
        if event not in _EVENTS or (event == "open" and not given[2] & (os.O_WRONLY | os.O_RDWR)):
            return
        if event in ("os.remove", "os.rmdir") and given[1] != -1:  # within rmtree, which was heard itself
            return
        path = given[event == "os.rename"]
        if isinstance(path, str | os.PathLike) and ".gridbid-draft-" not in str(path):
            callers = _callers()
            # A test may itself ask a policy to save to a path.
            direct = all(file.startswith("policies/") for file in callers)
            if not direct and callers[0] not in TRUSTED and os.path.abspath(path).startswith(self.root):
                self.caught.append(f"{callers[0]}: {event} {path}")


def _callers():
    """gridbid's files on the stack, from the innermost up to a test's own code."""
    frame, files = sys._getframe(2), []
    while frame and not (file := frame.f_code.co_filename).startswith(TESTS):
        if file.startswith("<frozen importlib"):  # which writes .pyc files
            break
        if file.startswith(PACKAGE):
            files.append(file.removeprefix(PACKAGE))
        frame = frame.f_back
    return files
