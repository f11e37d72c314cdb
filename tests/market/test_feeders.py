import numpy as np
import pytest

from gridbid.market.network.feeders import feeder33


def test_the_feeder_has_its_published_size():
    grid = feeder33()
    assert (len(grid.buses), len(grid.from_bus), grid.radial) == (33, 32, True)
    assert grid.load_mw.sum() == pytest.approx(3.715)
    assert np.isinf(grid.limit_mw).all()
