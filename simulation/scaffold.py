"""Writes a preset out for editing."""

from pathlib import Path

from gridbid.core.errors import InputError
from gridbid.simulation.scenario_file import preset_text


def write_preset(preset: str, folder: Path, overwrite: bool) -> Path:
    text, path = preset_text(preset), folder / "scenario.toml"
    if path.exists() and not overwrite:
        raise InputError(
            "this file exists", path, mend="Pass --overwrite to replace it, or choose another folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"cannot write here ({error.strerror})", folder, mend="Choose another folder."
        ) from None
    return path
