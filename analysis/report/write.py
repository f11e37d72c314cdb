"""Writes the report of a folder: a run's from its tables, any other from the page that it stored."""

import pkgutil
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from gridbid.analysis.report import sections
from gridbid.analysis.report.blocks import Notes, Page, Section
from gridbid.analysis.report.page import STORED_FILE, read_stored, write_page
from gridbid.core.errors import InputError


def write_report(folder: str | Path) -> Path:
    """Write `report.html` in the folder of a run, a study, a sweep or a training, and return its path."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(
            "there is no such folder", folder, mend="Give the --out folder of an earlier command."
        )
    if (folder / STORED_FILE).exists():
        return write_page(read_stored(folder), folder)
    from gridbid.simulation.result import open_run

    return write_page(run_page(open_run(folder)), folder)


def run_page(run: Any) -> Page:
    found = [
        section
        for module in pkgutil.iter_modules(sections.__path__)
        for section in _sections(module.name, run)
    ]
    return Page("Run", "", sorted((each for each in found if each.blocks), key=lambda each: each.order))


def _sections(name: str, run: Any) -> list[Section]:
    try:
        return import_module(f"{sections.__name__}.{name}").sections(run)
    except Exception as error:  # a long run has just ended: one failed chart must not cost it the others
        problem = f"The report's '{name}' section failed ({type(error).__name__}: {error})."
        warnings.warn(problem, RuntimeWarning, stacklevel=2)
        return [Section("Missing", [Notes("This part could not be drawn", [problem])], order=100)]
