"""Runs the manual. In a page, in order and in one scratch folder where data/ holds the real files:

- a block with title="NAME" is written to that file;
- a python block is executed, and so is each `gridbid` line of an sh block;
- each `$ gridbid` line of a console block, which is too long to run here, is parsed.
"""

import re
import shlex
import sys
from pathlib import Path

import pytest
import typer

from gridbid.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def blocks(page):
    return re.findall(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```', page.read_text(encoding="utf-8"), re.M)


def commands(text, prompt=""):
    lines = re.findall(rf"^{re.escape(prompt)}(?:\.venv/bin/)?gridbid (.*)", text.replace("\\\n", " "), re.M)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.slow
@each_page
@pytest.mark.filterwarnings("ignore::gridbid.InputWarning")
def test_examples_run(page, tmp_path, monkeypatch, request):
    found, app, names = blocks(page), typer.main.get_command(build_app()), {"__name__": "example"}
    if any("data/" in text for kind, title, text in found if title or kind in ("python", "sh")):
        (tmp_path / "data").symlink_to(request.getfixturevalue("real_data"))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    for kind, title, text in found:
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(compile(text, str(page), "exec"), names)
        elif kind == "sh":
            for words in commands(text):
                assert not app.main(words, standalone_mode=False), words
        elif kind == "console":
            for name, *words in commands(text, "$ "):
                app.commands[name].make_context(name, words)


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings], (
                target
            )


def test_each_extension_in_the_tutorial_is_under_40_lines():
    files = [
        text for kind, title, text in blocks(ROOT / "docs/tutorials/extend.md") if title and kind == "python"
    ]
    assert len(files) == 5
    assert max(text.count("\n") for text in files) < 40
