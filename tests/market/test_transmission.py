import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridbid.market.network.transmission import ieee9, ieee30
from gridbid.readers.matpower import read_case


@pytest.mark.parametrize(("build", "lines", "load_mw"), [(ieee9, 9, 315), (ieee30, 41, 189.2)])
def test_each_system_is_meshed_and_has_its_published_load(build, lines, load_mw):
    grid = build()
    assert (len(grid.from_bus), grid.radial, grid.unreachable()) == (lines, False, [])
    assert grid.load_mw.sum() == pytest.approx(load_mw)


@pytest.mark.parametrize(("build", "file"), [(ieee9, "case9.m"), (ieee30, "case30.m")])
def test_each_system_is_matpowers_case(build, file, real_data):
    ours, theirs = build(), read_case(real_data / "matpower" / file, "pglib")
    assert (ours.buses, ours.root, ours.generators) == (theirs.buses, theirs.root, theirs.generators)
    for name in ("load_mw", "from_bus", "to_bus", "limit_mw"):
        assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert_allclose(ours.susceptance, theirs.susceptance)
