"""Read NumPy's .npy format, trusting nothing that its header says."""

import io
import math
import re
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.base.limits import ARRAY_ELEMENTS

MAGIC = npy.MAGIC_PREFIX
_HEAD_BYTES = 1 << 16
_SHAPE = re.compile(rb"'shape': \([\dL, ]*\)")
_CURE = "save a plain array of real numbers with numpy.save"


def parse_npy(data: bytes, name: str, column: str | None, gaps: bool = False) -> Floats:
    """The numbers in a .npy file, or in the field `column`. They are finite, but for `gaps`."""
    array = _view(data, name)
    if column is not None:
        if column not in (array.dtype.names or ()):
            raise ModelError(
                f"the array has no column {column!r}",
                file=name,
                help="load the whole array and pick a column by number, as in `A[:, 1]`",
            )
        array = array[column]
    if array.dtype.kind not in "biuf":
        raise ModelError(f"the array holds {array.dtype}, not real numbers", file=name, help=_CURE)
    with np.errstate(all="ignore"):
        values = array.astype(np.float64, order="C")
    if (refused := np.isinf(values) if gaps else ~np.isfinite(values)).any():
        place = np.argwhere(np.atleast_1d(refused))[0]
        row, column_number = int(place[0]) + 1, int(place[1]) + 1 if len(place) > 1 else 1
        raise ModelError(
            f"element {(place + 1).tolist()} is {np.atleast_1d(values)[tuple(place)]}",
            file=name,
            line=row,
            column=column_number,
            help="every element must be a finite number",
        )
    return values


def _modern_head(data: bytes) -> bytes:
    """The start of the file, without the `L` of Python 2's integers, of which NumPy warns."""
    return _SHAPE.sub(lambda shape: shape[0].replace(b"L", b" "), data[:_HEAD_BYTES], count=1)


def _view(data: bytes, name: str) -> np.ndarray:
    stream = io.BytesIO(_modern_head(data))
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(stream)
        count = math.prod(shape)
        if dtype.hasobject:
            message = "the array holds Python objects, which are never unpickled"
            raise ModelError(message, file=name, help=_CURE)
        if count > ARRAY_ELEMENTS:
            message = f"the array has {count:,} elements; the limit is {ARRAY_ELEMENTS:,}"
            raise ModelError(message, file=name)
        if count == 0:
            raise ModelError("the array is empty", file=name)
        if min(shape, default=1) < 0 or count * dtype.itemsize != len(data) - stream.tell():
            raise ValueError("the header does not match the size")
        flat = np.frombuffer(data, dtype, count, stream.tell())
        return flat.reshape(shape, order="F" if fortran_order else "C")
    except (ValueError, TypeError, LookupError, SyntaxError, TokenError, RecursionError, Warning):
        raise ModelError("the .npy file is damaged or cut short", file=name, help=_CURE) from None
