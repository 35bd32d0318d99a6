"""Writes Python values as TOML or JSON, with large arrays in separate files. Every bit is kept."""

import hashlib
import io
import json
import math
import os
from collections.abc import Iterable, Mapping
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._errors import InputError
from ._labels import indexes, is_default

# Arrays of up to `_INLINE` numbers are written inline, until they have taken `_INLINE_BYTES`. That
# is half of the largest document that the program reads.
_INLINE = 32
_INLINE_BYTES = 8 << 20
_LARGEST_INTEGER = 2**63 - 1

_MATRIX_KEYS = {"a", "matrix", "c", "piecewise"}
_ARRAY_KEYS = {
    *_MATRIX_KEYS,
    *("quadratic", "linear", "constant", "l1", "log", "lower", "upper", "equals", "offset", "e"),
}
_REMEDY = "give a number, a vector or a matrix of real numbers"
_NO_BOUND = {"lower": -math.inf, "upper": math.inf}


def with_unit(key: str, value: object) -> object:
    """Converts a time to seconds and a rate to text, which is how the program reads them."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    return f"{float(value)!r}bit" if key == "rate" and isinstance(value, Real) else value


def _text(value: str) -> str:
    """Quotes a string for both JSON and TOML. Only TOML needs the character DEL escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


class Values:
    """Writes values as TOML, and collects in `files` the files that they refer to."""

    def __init__(self, folder: str) -> None:
        self.files: dict[str, bytes] = {}
        self._folder = folder
        self._inline_bytes = 0

    def write(self, key: str, value: object) -> str:
        """Returns the text of a value. Its `key` decides whether it is an array."""
        if key in _ARRAY_KEYS:
            return self._array(key, value)
        value = with_unit(key, value)
        if isinstance(value, str | os.PathLike):
            return _text(os.fsdecode(value))
        # A bool is also an Integral, so it is tested first.
        if isinstance(value, bool | np.bool_):
            return "true" if value else "false"
        if isinstance(value, Integral):
            number = int(value)
            # TOML's integers end at 2^63, so a larger seed is written as text.
            return str(number) if abs(number) <= _LARGEST_INTEGER else _text(str(number))
        if isinstance(value, Real):
            return self._numbers(key, float(value))
        if isinstance(value, Mapping):
            return self._table({str(name): item for name, item in value.items()})
        if isinstance(value, Iterable):
            return "[" + ", ".join(self.write(key, item) for item in value) + "]"
        raise InputError(f"`{key}` cannot be a {type(value).__name__}; see help(qdpj.Node)")

    def _table(self, keys: Mapping[str, object]) -> str:
        given = ((key, item) for key, item in keys.items() if item is not None)
        pairs = (f"{_text(key)} = {self.write(key, item)}" for key, item in given)
        return "{ " + ", ".join(pairs) + " }"

    def _numbers(self, key: str, numbers: object) -> str:
        # Python and TOML write numbers and lists alike, including inf and nan.
        return repr(numbers)

    def _array(self, key: str, value: Any) -> str:  # noqa: ANN401
        # A single float is the commonest value, and needs no NumPy.
        if type(value) is float and not math.isnan(value):
            return self._numbers(key, value)
        if isinstance(value, str | os.PathLike):
            if not os.path.exists(value) and ":" not in str(value):
                raise InputError(f"`{key}` names the file {str(value)!r}, which does not exist")
            # The program would look beside the topology, but the user means the working directory.
            return _text(os.path.abspath(value))
        if hasattr(value, "tocoo"):
            # A large sparse matrix stays sparse. A vector or a small matrix is made dense.
            is_matrix = len(value.shape) == 2 and (key in _MATRIX_KEYS or 1 not in value.shape)
            if is_matrix and value.shape[0] * value.shape[1] > _INLINE:
                return self._file(_matrix_market(key, value.tocoo()), "mtx")
            value = value.toarray()
        array = real_array(key, value)
        # Once the inline space is used up, only single numbers stay in the document.
        is_inline = array.size <= (_INLINE if self._inline_bytes < _INLINE_BYTES else 1)
        if key in _MATRIX_KEYS and array.ndim == 1:
            # The program may read a flat list as a row, but would read its file as a column.
            is_inline = True
        elif key not in _MATRIX_KEYS and array.ndim == 2 and 1 in array.shape:
            array = array.ravel()
        if not is_inline:
            content = io.BytesIO()
            np.save(content, array)
            return self._file(content.getvalue(), "npy")
        inline = self._numbers(key, array.tolist())
        self._inline_bytes += len(inline)
        return inline

    def _file(self, content: bytes, extension: str) -> str:
        """Adds a file, and returns its quoted name.

        The name is a hash of the content, so equal arrays share a file, and none replaces another.
        """
        name = f"{self._folder}/{hashlib.sha256(content).hexdigest()[:24]}.{extension}"
        self.files[name] = content
        return _text(name)


class JsonValues(Values):
    """Writes values as JSON, for a change of a live network. There, `None` removes a key."""

    def _table(self, keys: Mapping[str, object]) -> str:
        pairs = (
            f"{_text(key)}: {'null' if item is None else self.write(key, item)}"
            for key, item in keys.items()
        )
        return "{" + ", ".join(pairs) + "}"

    def _numbers(self, key: str, numbers: object) -> str:
        text = repr(numbers)
        if "nan" in text:
            raise InputError(f"`{key}` holds NaN; give numbers")
        # JSON has no infinity, but the program takes such a large bound for no bound.
        return text.replace("inf", "1e300")


def real_array(key: str, value: Any) -> np.ndarray:  # noqa: ANN401
    """Converts a number, a vector or a matrix to floats. `None` among bounds is no bound."""
    array = _floats(key, value)
    if array.ndim > 2:
        raise InputError(f"`{key}` has {array.ndim} dimensions; {_REMEDY}")
    if (gaps := np.isnan(array)).any():
        raise _gap(key, value, np.argwhere(gaps)[0].tolist())
    return array


def _floats(key: str, value: Any) -> np.ndarray:  # noqa: ANN401
    if np.ma.is_masked(value):
        raise InputError(f"`{key}` has masked entries; fill them in")
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise InputError(f"`{key}` holds values of type {array.dtype}; {_REMEDY}")
        if array.dtype.kind == "O":
            # This is found first, since pandas counts `None` as missing too. Only `None` means no
            # bound, and any other gap is refused.
            is_none = np.vectorize(lambda entry: entry is None, otypes=[bool])(array)
            if indexes(value):
                # pandas' own missing value, `pd.NA`, cannot be converted to a float.
                array = np.where(value.isna(), math.nan, array)
            array = np.where(is_none, _NO_BOUND.get(key, math.nan), array)
        return array.astype(np.float64, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"`{key}` is no array of numbers with rows of one length; {_REMEDY}"
        ) from None


def _gap(key: str, value: object, place: list[int]) -> InputError:
    """Returns the error for a missing value at the index `place`, which counts from zero."""
    where = f" at {place}" if place else ""
    along = zip(indexes(value), place, strict=False)
    if labels := [repr(str(index[at])) for index, at in along if not is_default(index)]:
        where += f", which is labelled {' and '.join(labels)}"
    remedy = f", or {_NO_BOUND[key]} for no bound" if key in _NO_BOUND else ""
    return InputError(f"`{key}` holds NaN or a gap{where}; give a number{remedy}")


def _matrix_market(key: str, matrix: Any) -> bytes:  # noqa: ANN401
    """Returns a SciPy matrix in COO form as a Matrix Market file."""
    numbers = _floats(key, matrix.data)
    if len(gaps := np.flatnonzero(np.isnan(numbers))):
        raise _gap(key, matrix, [int(matrix.row[gaps[0]]), int(matrix.col[gaps[0]])])
    values = numbers.tolist()
    # Matrix Market counts rows and columns from one.
    entries = zip((matrix.row + 1).tolist(), (matrix.col + 1).tolist(), values, strict=True)
    lines = [
        "%%MatrixMarket matrix coordinate real general",
        f"{matrix.shape[0]} {matrix.shape[1]} {len(values)}",
        *(f"{row} {column} {value!r}" for row, column, value in entries),
    ]
    return ("\n".join(lines) + "\n").encode()
