"""`open_run`, `analyse` and `report` at a URL."""

import zipfile
from pathlib import Path

import pytest
from toys import town

import gridbid
from gridbid.core.errors import InputError, InputWarning, RunWarning
from gridbid.simulation.results.folder import RUN_FOLDER
from gridbid.simulation.results.manifest import MANIFEST
from gridbid.simulation.results.object_store import local_copy
from gridbid.simulation.results.writing import files_in, listed
from gridbid.simulation.running.driver import run


@pytest.fixture
def local(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return run(town(), tmp_path / "store", overrides={"privacy.transcript": True})


@pytest.fixture
def url(local):
    return local.folder.as_uri()


def test_tables_are_read_without_a_download(local, url):
    opened, asked = gridbid.open_run(url), ("sellers", "bids", ["day", "name"], [("day", "==", 1)])
    assert opened.private(*asked).equals(local.private(*asked)) and opened.profits.equals(local.profits)
    assert {file.name for file in files_in(opened.folder) if file.stat().st_size} == {"run.json", MANIFEST}
    with pytest.raises(InputError, match=f"^{url}/public: there is no table"):
        opened.public("price")


@pytest.mark.slow
def test_what_two_readers_write_is_stored_and_listed(local, url):
    first = gridbid.open_run(url)
    gridbid.analyse(url, effort=0.1)
    assert gridbid.audit(first).summary == gridbid.audit(url, report=False).summary
    assert gridbid.write_report(url) == f"{url}/report.html"
    assert len(listed(local.folder, "analysis.json", "audit.json", "report.html")) == 3
    assert gridbid.open_run(local.folder).profits.equals(first.profits)


def test_a_users_report_is_never_lost(local, url):
    (page := local.folder / "report.html").write_text("mine")
    with pytest.raises(InputError, match=f"^{url}/report.html: gridbid did not write"):
        gridbid.write_report(url)
    assert page.read_text() == "mine"
    page.unlink()
    gridbid.write_report(url)
    page.write_text("edited")
    with pytest.warns(RunWarning, match="is kept as"):
        gridbid.write_report(url)
    assert page.with_suffix(".html.bak").read_text() == "edited" != page.read_text()


def test_nothing_is_written_beside_another_writer_or_into_a_later_run(local, url):
    opened = gridbid.open_run(url)
    with local_copy(url, RUN_FOLDER), pytest.warns(InputWarning, match="not saved.*another run is writing"):
        gridbid.analyse(url, effort=0.1)
    run(town(), local.folder, overwrite=True, seed=5)
    with pytest.raises(InputError, match="changed since they were opened"):
        gridbid.write_report(opened)
    assert not [*local.folder.glob("report.html"), *local.folder.glob("analysis.json")]


def test_a_url_without_a_finished_run_is_named(local, url):
    with pytest.raises(InputError, match=f"^{url}/public: there are no results"):
        gridbid.open_run(f"{url}/public")
    (local.folder / "run.json").write_text("{")
    with pytest.raises(InputError, match=f"^{url}/run.json: it is damaged"):
        gridbid.write_report(url)


def test_the_first_releases_files_stay_known_after_a_report(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-1-55657c7.zip") as archive:
        archive.extractall(
            tmp_path, [name for name in archive.namelist() if name.startswith("lfas/finished")]
        )
    gridbid.write_report((folder := tmp_path / "lfas/finished").as_uri())
    assert set(listed(folder, *RUN_FOLDER.names)) == set(files_in(folder)) - {folder / MANIFEST}
