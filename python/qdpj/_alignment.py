"""Puts pandas objects that bear the shared rows' names into the rows' order.

The arrays of a problem lie along a few axes: the shared rows, each node's variables, and the rows
of each of a node's own matrices. A node's axis may stand for the shared rows, as its variables do
if it gives no `a`. Along the shared rows, names decide. Along any other axis position does, and
labels that disagree get a warning.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ._errors import InputError
from ._labels import Labels, indexes
from ._values import real_array

_SHARED = "the shared rows"
_VARIABLES = "the variables"
_VECTOR_KEYS = ("linear", "lower", "upper", "l1", "log", "equals", "offset", "e")
_TABLE_KEYS = ("least_squares", "constraints", "cones")
# A rolling horizon brings new labels with each change, so only the latest few are remembered.
_REMEMBERED = 8


@dataclass
class _Array:
    """It is `holder[place]`."""

    holder: Any
    place: str | int
    key: str
    title: str
    axes: dict[int, str]
    """The axis along which each of its dimensions lies."""
    defines: str | None = None
    """The axis whose meaning it settles, as `a` does for the variables."""

    @property
    def value(self) -> Any:  # noqa: ANN401
        return self.holder[self.place]


class Aligner:
    """It remembers enough of a problem to align the changes of a live network too."""

    def __init__(self) -> None:
        self._names: Labels | None = None
        self._name_texts: list[str] = []
        # The nodes' axes that do not stand for the shared rows.
        self._own_axes: dict[str, frozenset[str]] = {}
        # By owner and axis, the orders of labels that were seen, each with the array that had it.
        self._seen: dict[tuple[str, str], tuple[tuple[Labels, str], ...]] = {}
        self._known_indexes: list[tuple[Any, Labels]] = []
        self._warnings: dict[object, str] = {}

    @property
    def warnings(self) -> list[str]:
        """One for each order of labels, however many nodes have it."""
        return list(self._warnings.values())

    def draft(self) -> "Aligner":
        """A copy for one change, which may yet be refused."""
        other = copy.copy(self)
        other._own_axes, other._seen = dict(self._own_axes), dict(self._seen)
        other._known_indexes, other._warnings = [], {}
        return other

    def name_rows(self, names: Sequence[str]) -> None:
        if list(names) != self._name_texts:
            self._name_texts, self._names = list(names), None
            self._seen.pop(("", _SHARED), None)

    def forget(self, node: str) -> None:
        for axis in self._own_axes.pop(node, ()):
            self._seen.pop((node, axis), None)

    def coupling(self, owner: str, bounds: Mapping[str, object]) -> dict[str, object]:
        """The bounds, aligned. `owner` starts every message about them."""
        keys = dict(bounds)
        for array in _vectors(keys, _SHARED, ""):
            self._align(owner, "", array)
        return keys

    def node(self, owner: str, name: str, given: Mapping[str, object]) -> dict[str, object]:
        """The same for some or all of a node's keys."""
        keys = dict(given)
        arrays = [*self._coupling_matrix(keys), *_cost_arrays(keys)]
        own_axes = set(self._own_axes.get(name, ()))
        if "a" in keys and _is_number(keys["a"]):
            own_axes.discard(_VARIABLES)
        has_function = keys.get("command") is not None
        for matrix in arrays:
            if (axis := matrix.defines) is not None:
                is_fixed = axis in own_axes or (axis == _VARIABLES and has_function)
                own_axes.discard(axis)
                if not self._stands_for_shared_rows(matrix, arrays, is_fixed):
                    own_axes.add(axis)
        self._own_axes[name] = frozenset(own_axes)
        for array in arrays:
            self._align(owner, name, array)
        self._doubt_transposition(owner, given.get("a"))
        return keys

    def _coupling_matrix(self, keys: dict[str, Any]) -> Iterator[_Array]:
        """A Series as `a` is one column if its labels are the shared rows', and else one row."""
        found = indexes(keys.get("a"))
        if len(found) == 1 and len(found[0]) > 1:
            labels = self._labels(found[0])
            if any(labels.has_members_of(other) for other, _ in self._rivals("", _SHARED)):
                yield _Array(keys, "a", "a", "`a`", {0: _SHARED})
                return
        yield from _matrix(keys, "a", "", _SHARED, defines=_VARIABLES)

    def _stands_for_shared_rows(self, matrix: _Array, arrays: list[_Array], is_fixed: bool) -> bool:
        """The matrix must bear the rows' names. If it has them in another order, so must all
        else along its axis, since whatever has no labels was written in the matrix's order."""

        def labels_along(array: _Array) -> Iterator[Labels | None]:
            found = indexes(array.value)
            for dimension, axis in array.axes.items():
                if axis == matrix.defines:
                    yield self._labels(found[dimension]) if found else None

        labels = next(labels_along(matrix), None)
        if labels is None or not self._bears_names(labels):
            return False
        if labels.keys == self._row_labels().keys:
            return True
        others = (labels for array in arrays for labels in labels_along(array))
        return not is_fixed and all(labels and self._bears_names(labels) for labels in others)

    def _align(self, owner: str, node: str, array: _Array) -> None:
        found = indexes(array.value)
        for dimension, axis in array.axes.items() if found else ():
            labels = self._labels(found[dimension])
            place = (node, axis) if axis in self._own_axes.get(node, ()) else ("", _SHARED)
            if place[1] != _SHARED or not self._bears_names(labels):
                self._compare(owner, array.title, labels, *place)
            elif labels.keys != self._row_labels().keys:
                try:
                    # A bad entry is named by the place that the user gave it.
                    numbers = real_array(array.key, array.value)
                except InputError as error:
                    raise InputError(f"{owner}{error}") from None
                order = labels.places_of(self._row_labels())
                array.holder[array.place] = numbers.take(order, axis=dimension)

    def _compare(self, owner: str, title: str, labels: Labels, node: str, axis: str) -> None:
        """Warns if labels that count by position are in another order elsewhere."""
        for other, source in self._rivals(node, axis):
            # Where only some labels are names, the others may be misspelt or out of date.
            is_named = other is self._names and axis == _SHARED and not labels.are_default
            if other is labels or not (is_named or labels.has_members_of(other)):
                continue
            if (place := labels.first_misplaced(other)) is not None:
                self._warnings.setdefault(
                    labels.keys,
                    f"{owner}{title} has the label {labels.texts[place]!r} where {source} has "
                    f"{other.texts[place]!r}, but its entries count by position; give both the "
                    "same labels in the same order, or drop the labels with `.to_numpy()`",
                )
                return
        seen = self._seen.get((node, axis), ())
        if not any(labels is other or labels.keys == other.keys for other, _ in seen):
            source = f"{title} of {owner.removesuffix(': ')}"
            self._seen[node, axis] = (*seen[1 - _REMEMBERED :], (labels, source))

    def _doubt_transposition(self, owner: str, a: object) -> None:
        found = [self._labels(index) for index in indexes(a)]
        if len(found) == 2 and self._bears_names(found[1]) and len(found[1].keys) > 1:
            rows = found[0]
            if not rows.are_default and not self._bears_names(rows):
                self._warnings.setdefault(
                    (rows.keys, "a"),
                    f"{owner}`a` has the shared rows' names on its columns, and other labels on "
                    "its rows; if its rows are the variables, transpose it",
                )

    def _rivals(self, node: str, axis: str) -> Iterable[tuple[Labels, str]]:
        names = [(self._row_labels(), "`names`")] if self._name_texts else []
        return [*names, *self._seen.get((node, axis), ())]

    def _bears_names(self, labels: Labels) -> bool:
        return bool(self._name_texts) and labels.are(self._row_labels())

    def _row_labels(self) -> Labels:
        """Made on demand, since most problems hold no pandas object."""
        if self._names is None:
            self._names = Labels(self._name_texts)
        return self._names

    def _labels(self, index: Any) -> Labels:  # noqa: ANN401
        """Most arrays have the same few indexes, and reading a year of time stamps is slow."""
        for known, labels in self._known_indexes:
            if type(known) is type(index) and known.identical(index):
                return labels
        labels = Labels(index)
        self._known_indexes = [(index, labels), *self._known_indexes[: _REMEMBERED - 1]]
        return labels


def _is_number(value: object) -> bool:
    """Or nothing, which like a number fits any order."""
    return value is None or isinstance(value, Real) or getattr(value, "shape", None) == ()


def _cost_arrays(keys: dict[str, Any]) -> Iterator[_Array]:
    """Tables are replaced by copies, so that the user's own stay as they are."""
    yield from _vectors(keys, _VARIABLES, "")
    if not _is_number(quadratic := keys.get("quadratic")):
        is_diagonal = len(shape := getattr(quadratic, "shape", ())) == 1 or 1 in shape
        axes = {_long_dimension(quadratic): _VARIABLES} if is_diagonal else None
        yield _Array(
            keys, "quadratic", "quadratic", "`quadratic`", axes or {0: _VARIABLES, 1: _VARIABLES}
        )
    for key in _TABLE_KEYS:
        tables = {}
        if isinstance(given := keys.get(key), Mapping):
            keys[key] = tables[key] = dict(given)
        elif isinstance(given, list | tuple) and all(isinstance(one, Mapping) for one in given):
            keys[key] = [dict(table) for table in given]
            tables = {f"{key}[{place}]": table for place, table in enumerate(keys[key])}
        for axis, table in tables.items():
            prefix = f"`{axis}`: "
            matrix_key = "c" if key == "least_squares" else "matrix"
            yield from _matrix(table, matrix_key, prefix, axis, defines=axis)
            yield from _vectors(table, axis, prefix)


def _vectors(table: dict[str, Any], axis: str, prefix: str) -> Iterator[_Array]:
    for key in _VECTOR_KEYS:
        if not _is_number(value := table.get(key)):
            yield _Array(table, key, key, f"{prefix}`{key}`", {_long_dimension(value): axis})


def _long_dimension(vector: object) -> int:
    """A vector may be a table of one column or of one row."""
    shape: tuple[int, ...] = getattr(vector, "shape", ())
    return int(len(shape) == 2 and shape[0] == 1)


def _matrix(
    table: dict[str, Any], key: str, prefix: str, rows: str, defines: str
) -> Iterator[_Array]:
    if _is_number(value := table.get(key)):
        return
    title = f"{prefix}`{key}`"
    axes = {0: _VARIABLES} if len(indexes(value)) == 1 else {0: rows, 1: _VARIABLES}
    yield _Array(table, key, key, title, axes, defines)
    if isinstance(value, list | tuple) and any(map(indexes, value)):
        # Each row is a Series of its own.
        table[key] = list(value)
        for row in range(len(value)):
            yield _Array(table[key], row, key, f"{prefix}`{key}[{row}]`", {0: _VARIABLES})
