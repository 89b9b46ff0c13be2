"""What the numbers in an HDF5 array stand for, by the conventions of HDF5 itself, of netCDF and of pandas."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.formats.containers.base import with_missing
from streamci.formats.notes import Refusal, shown

# What netCDF puts where nothing was written, unless a variable names its own. Bytes have none.
_NETCDF_FILLS = {
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
}
_NOT_A_TIME = -(2**63)


def rows_of(stored: Any) -> int:
    """A netCDF variable is as long as the longest that shares its dimension. The rest of it was never written."""
    lengths = list(stored.shape)
    for axis, scales in enumerate(stored.dims if _is_netcdf(stored) and None in stored.maxshape else ()):
        for scale in scales.values():
            sharing = [stored.file[each].shape[at] for each, at in scale.attrs.get("REFERENCE_LIST", ())]
            lengths[axis] = max(lengths[axis], *scale.shape, *sharing)
    if lengths[1:] != list(stored.shape[1:]):
        raise Refusal(f"part of each row of {shown(stored.name)} was never written. Let its writer finish")
    return int(lengths[0])


def has_fill(stored: Any) -> bool:
    """Whether space that was never written is read as missing. A fill value of 0 is only HDF5's default."""
    filled = decoded(stored, np.full(1, stored.fillvalue, stored.dtype))
    parts = [filled[name] for name in filled.dtype.names] if filled.dtype.names else [filled]
    floats = [part for part in parts if part.dtype.kind == "f"]
    return bool(floats) and all(np.isnan(part).all() for part in floats)


def decoded(stored: Any, items: NDArray[Any]) -> NDArray[Any]:
    """The items in their true units, with NaN for what is missing."""
    if names := items.dtype.names:
        fields = [_decoded_field(stored, name, items[name]) for name in names]
        return np.rec.fromarrays(
            fields, [(name, each.dtype, each.shape[1:]) for name, each in zip(names, fields, strict=True)]
        )
    if items.dtype.kind not in "iuf":
        return items
    attributes, kind = stored.attrs, items.dtype.str[1:]
    marks = [*_numbers(attributes, "_FillValue"), *_numbers(attributes, "missing_value"), stored.fillvalue or np.nan]
    if _is_netcdf(stored):
        marks += [_NETCDF_FILLS.get(kind, np.nan)] * ("_FillValue" not in attributes) + [_NOT_A_TIME]
    is_missing, stored_type = _is_among(items, marks), items.dtype
    if is_unsigned := kind[0] == "i" and _text(attributes, "_Unsigned").lower() == "true":
        items = items.view(items.dtype.str.replace("i", "u"))
        is_missing |= _is_among(items, marks)
    values = items
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = np.ravel(attributes.get("scale_factor", 1))[0], np.ravel(attributes.get("add_offset", 0))[0]
        values = items.astype(np.float64) * float(scale) + float(offset)
    limits = _numbers(attributes, "valid_range")
    lows, highs = limits[:1] or _numbers(attributes, "valid_min"), limits[1:] or _numbers(attributes, "valid_max")
    for limit, is_beyond in [*((low, np.less) for low in lows), *((high, np.greater) for high in highs)]:
        limit = np.asarray(limit)
        if limit.dtype.str[1:] == kind or kind[0] == "f":
            limit = limit.astype(stored_type).view(items.dtype) if is_unsigned else limit.astype(stored_type)
        # The limits of packed whole numbers are in the true units if they are floats.
        is_missing |= is_beyond(values if limit.dtype.kind == "f" and kind[0] != "f" else items, limit)
    return with_missing(values, is_missing)


def _decoded_field(stored: Any, name: str, cells: NDArray[Any]) -> NDArray[Any]:
    """pandas keeps categories as codes into a table beside the frame's, and times as whole numbers."""
    if _text(stored.attrs, f"{name}_meta") == "category":
        categories = stored.parent[f"meta/{name}/meta/table"]["values"]
        return with_missing(categories[cells], cells < 0)
    if (kind := _text(stored.attrs, f"{name}_dtype")).startswith(("datetime64", "timedelta64")):
        return cells.view(kind if kind.endswith("]") and "," not in kind else f"{kind.partition('[')[0]}[ns]")
    if cells.dtype.kind not in "iuf" or cells.ndim > 1:
        return cells
    return with_missing(cells, _is_among(cells, [stored.fillvalue[name] or np.nan]))


def _is_netcdf(stored: Any) -> bool:
    return "_NCProperties" in stored.file.attrs or "_Netcdf4Coordinates" in stored.attrs


def _text(attributes: Any, name: str) -> str:
    value = attributes.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _numbers(attributes: Any, name: str) -> list[Any]:
    """Text that spells no number stands for none."""
    if (values := np.ravel(attributes.get(name, []))).dtype.kind in "iuf":
        return list(values)
    with contextlib.suppress(ValueError):
        return [float(_text(attributes, name))]
    return []


def _is_among(items: NDArray[Any], marks: list[Any]) -> NDArray[np.bool_]:
    """A mark that the items' type cannot hold matches none, whatever a cast would make of it."""
    if items.dtype.kind != "f":
        limits = np.iinfo(items.dtype)
        marks = [
            int(mark) for mark in marks if np.isfinite(mark) and mark % 1 == 0 and limits.min <= int(mark) <= limits.max
        ]
    with np.errstate(over="ignore"):
        held = np.array(marks, items.dtype)
    return np.isin(items, held[np.isfinite(held) & ((held != 0) | (np.array(marks, float) == 0))])
