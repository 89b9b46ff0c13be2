"""What a stored number stands for, by the conventions of netCDF, HDF5 and pandas."""

import h5py
import numpy as np
import pytest
from file_support import refusal_of, values_in


@pytest.fixture
def root(tmp_path):
    with h5py.File(tmp_path / "data", "w", locking=False) as file:
        yield file


def closed(root):
    path = root.filename
    root.close()
    return path


@pytest.mark.parametrize(
    ("stored", "attributes", "values"),
    [
        (np.array([7.5, -1, 2000]), {"valid_range": [0.0, 1000.0]}, [7.5, None, None]),
        (np.array([0.1, 0.2], "f4"), {"valid_max": 0.1}, [np.float32(0.1), None]),
        (np.array([10, 200], "i2"), {"scale_factor": 0.5, "valid_max": np.int16(150)}, [5, None]),
        (np.array([10, 200], "i2"), {"scale_factor": 0.5, "valid_max": 150.0}, [5, 100]),
        (np.array([7.5, 9.969209968386869e36], "f4"), {}, [7.5, None]),
        (np.array([7, -32767], "i2"), {"_FillValue": np.int16(7)}, [None, -32767]),
        (np.array([7, -56, -1], "i1"), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [7, 200, None]),
        (np.array([7, -56], "i1"), {"_Unsigned": "true", "valid_range": np.array([8, -2], "i1")}, [None, 200]),
        (np.array([0, 2], "i2"), {"missing_value": 1e20}, [0, 2]),
        (np.array([7.5, -9]), {"missing_value": "none"}, [7.5, -9]),
        (np.array([7.5, -9]), {"missing_value": "-9"}, [7.5, None]),
        (np.array([301, -(2**63)]), {"units": "seconds"}, [301, None]),
    ],
)
def test_netcdf_attributes(root, stored, attributes, values):
    root.attrs["_NCProperties"], root["y"] = "version=2", stored
    root["y"].attrs.update(attributes)
    assert values_in(closed(root), keep_missing=True) == values


def test_a_netcdf_variable_is_as_long_as_its_dimension(root):
    root.attrs["_NCProperties"] = "version=2"
    root.create_dataset("run", (0,), "f4", maxshape=(None,)).make_scale(
        "This is a netCDF dimension but not a netCDF variable."
    )
    for name, values in {"seed": [4, 9, 5], "y": [7.5]}.items():
        root.create_dataset(name, data=values, maxshape=(None,)).dims[0].attach_scale(root["run"])
    assert values_in(closed(root), "y", keep_missing=True) == [7.5, None, None]


def test_the_fill_value_of_a_field(root):
    kind = np.dtype([("rep", "i4"), ("y", "f8")])
    root.create_dataset("t", (3,), kind, chunks=(1,), fillvalue=np.array((0, -999), kind))[0] = (1, 7.5)
    assert values_in(closed(root), "y", keep_missing=True) == [7.5, None, None]


def test_categories_and_times_in_a_table_of_pandas(root):
    root["r/table"] = np.rec.fromarrays([np.int8([1, 0, -1]), [7.5, 3, 9], [5, 6, 7]], names="servers,y,took")
    root["r/table"].attrs.update(servers_meta=np.bytes_("category"), took_dtype=np.bytes_("timedelta64[ns]"))
    root["r/meta/servers/meta/table"] = np.rec.fromarrays([[0, 1], [1, 2]], names="index,values")
    path = closed(root)
    assert values_in(path, "y", dataset="r/table", where=(("servers", "1"),)) == [3]
    assert values_in(path, "servers", dataset="r/table", keep_missing=True) == [2, 1, None]
    assert "timedelta64" in refusal_of(path, "took", dataset="r/table")
