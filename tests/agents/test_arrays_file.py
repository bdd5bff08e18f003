import numpy as np
import pytest

from sdncc_agents.weights import read_arrays, write_arrays


def test_a_file_holds_just_the_arrays_given(tmp_path):
    arrays = {"best/weight": np.eye(2, dtype=np.float32), "file": np.array(3)}
    write_arrays(tmp_path / "a.npz", arrays)
    with np.load(tmp_path / "a.npz") as stored:
        np.testing.assert_equal(dict(stored), arrays)
    with pytest.raises(ValueError, match="allow_pickle=False"):
        write_arrays(tmp_path / "a.npz", {"code": np.array([print])})
    np.testing.assert_equal(read_arrays(tmp_path / "a.npz"), arrays)


def test_the_stray_array_that_the_first_release_wrote_under_numpy_2_0_is_left_out(tmp_path):
    write_arrays(tmp_path / "a.npz", {"weight": np.ones(2), "allow_pickle": False})
    assert list(read_arrays(tmp_path / "a.npz")) == ["weight"]
