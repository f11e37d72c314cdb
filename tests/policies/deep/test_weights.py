import numpy as np
import pytest

from gridbid.core.errors import InputError
from gridbid.policies.deep.weights import Weights, write_arrays

WEIGHTS = Weights(
    ((np.float32([[1, -1]]), np.float32([0, 0])), (np.float32([[0.25], [2]]), np.float32([0]))),
    squash="clip",
    about={"setup": "paper"},
)


def test_a_stored_policy_acts_as_worked_by_hand(tmp_path):
    WEIGHTS.save(tmp_path / "policy.npz")
    loaded = Weights.load(tmp_path / "policy.npz")
    assert loaded.act(np.array([[2.0], [-3.0]])).tolist() == [[0.5], [1.0]]
    assert loaded.about == {"setup": "paper"}
    assert set(np.load(tmp_path / "policy.npz")) == set(WEIGHTS.arrays())


@pytest.mark.parametrize(
    "change",
    [
        {"header": np.array("{")},
        {"header": np.array({"pickled": True})},
        {"header": np.array('{"format": 99, "activation": "relu", "squash": "tanh", "about": {}}')},
        {"weight_1": np.ones((3, 1))},
        {"bias_0": np.array([np.nan, 0])},
    ],
)
def test_a_spoilt_policy_is_refused_by_name(tmp_path, change):
    np.savez(tmp_path / "odd.npz", **WEIGHTS.arrays() | change)
    with pytest.raises(InputError, match=r"odd\.npz"):
        Weights.load(tmp_path / "odd.npz")


@pytest.mark.parametrize("kept_bytes", [0, 2, 200])
def test_a_cut_file_is_refused(tmp_path, kept_bytes):
    path = tmp_path / "policy.npz"
    WEIGHTS.save(path)
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(InputError, match="not a whole"):
        Weights.load(path)


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    WEIGHTS.save(tmp_path / "policy.npz")
    with pytest.raises(ValueError, match="pickle"):
        write_arrays(tmp_path / "policy.npz", {"odd": np.array({})})
    assert Weights.load(tmp_path / "policy.npz").action_size == 1
