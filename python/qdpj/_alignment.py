"""Puts pandas objects that are labelled with the shared rows' names into the order of those rows.

If the rows are named `["noon", "evening"]`, a Series with the index `["evening", "noon"]` must be
reordered before its numbers are written. Otherwise the solver would silently swap them.

Each dimension of an array lies along an *axis*: the shared rows, a node's variables, or the rows of
one of a node's own matrices. A node's axis may stand for the shared rows. For example, its
variables do so if it gives no matrix `a`. Along the shared rows, entries are matched by name. Along
any other axis they are matched by position, and labels that disagree get a warning.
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
    """One of the user's arrays. It is stored at `holder[place]`, where it can be replaced."""

    holder: Any
    place: str | int
    key: str
    title: str
    axes: dict[int, str]
    """The axis along which each of its dimensions lies."""
    defines: str | None = None
    """The axis whose labels this matrix settles, as the columns of `a` do for the variables."""

    @property
    def value(self) -> Any:  # noqa: ANN401
        return self.holder[self.place]


class Aligner:
    """Aligns the arrays of one problem, and remembers enough to align its later changes too."""

    def __init__(self) -> None:
        self._names: Labels | None = None
        self._name_texts: list[str] = []
        # For each node, its axes that do not stand for the shared rows.
        self._own_axes: dict[str, frozenset[str]] = {}
        # For each node and axis, the orders of labels that were seen, each with a description of
        # the array that had it. The shared rows are kept under the empty name.
        self._seen: dict[tuple[str, str], tuple[tuple[Labels, str], ...]] = {}
        self._known_indexes: list[tuple[Any, Labels]] = []
        self._warnings: dict[object, str] = {}

    @property
    def warnings(self) -> list[str]:
        """One warning for each doubtful order of labels, however many nodes have that order."""
        return list(self._warnings.values())

    def draft(self) -> "Aligner":
        """Returns a copy for one change. If the change is refused, the copy is dropped."""
        other = copy.copy(self)
        # Copying the dictionaries is enough, since their values are immutable.
        other._own_axes, other._seen = dict(self._own_axes), dict(self._seen)
        other._known_indexes, other._warnings = [], {}
        return other

    def name_rows(self, names: Sequence[str]) -> None:
        """Sets the names of the shared rows."""
        # Orders of labels that were seen under the old names say nothing about the new rows.
        if list(names) != self._name_texts:
            self._name_texts, self._names = list(names), None
            self._seen.pop(("", _SHARED), None)

    def forget(self, node: str) -> None:
        """Drops what is known about a node that leaves or is replaced."""
        for axis in self._own_axes.pop(node, ()):
            self._seen.pop((node, axis), None)

    def coupling(self, owner: str, bounds: Mapping[str, object]) -> dict[str, object]:
        """Returns the shared rows' bounds in the rows' order. Messages start with `owner`."""
        keys = dict(bounds)
        for array in _vectors(keys, _SHARED, ""):
            self._align(owner, "", array)
        return keys

    def node(self, owner: str, name: str, given: Mapping[str, object]) -> dict[str, object]:
        """Returns some or all of a node's keys, aligned. Messages start with `owner`."""
        keys = dict(given)
        arrays = [*self._coupling_matrix(keys), *_cost_arrays(keys)]
        # First it is decided which of the node's axes stand for the shared rows.
        own_axes = set(self._own_axes.get(name, ()))
        if "a" in keys and _is_number(keys["a"]):
            # A multiple of the identity has one variable for each shared row.
            own_axes.discard(_VARIABLES)
        has_function = keys.get("command") is not None
        for matrix in arrays:
            if (axis := matrix.defines) is not None:
                # An axis cannot be reordered if data that is not given here relies on its order:
                # the node's earlier arrays, or its program.
                is_fixed = axis in own_axes or (axis == _VARIABLES and has_function)
                own_axes.discard(axis)
                if not self._stands_for_shared_rows(matrix, arrays, is_fixed):
                    own_axes.add(axis)
        # This is stored before any array is aligned, since `_align` looks the axes up.
        self._own_axes[name] = frozenset(own_axes)
        for array in arrays:
            self._align(owner, name, array)
        self._doubt_transposition(owner, given.get("a"))
        return keys

    def _coupling_matrix(self, keys: dict[str, Any]) -> Iterator[_Array]:
        """Yields the arrays of `a`.

        A Series is one column if it is labelled like the shared rows, and otherwise one row.
        """
        found = indexes(keys.get("a"))
        if len(found) == 1 and len(found[0]) > 1:
            labels = self._labels(found[0])
            if any(labels.has_members_of(other) for other, _ in self._rivals("", _SHARED)):
                yield _Array(keys, "a", "a", "`a`", {0: _SHARED})
                return
        yield from _matrix(keys, "a", "", _SHARED, defines=_VARIABLES)

    def _stands_for_shared_rows(self, matrix: _Array, arrays: list[_Array], is_fixed: bool) -> bool:
        """Whether the axis that `matrix` defines stands for the shared rows.

        The matrix must be labelled with the rows' names along that axis. If they are in another
        order, every other array along the axis must bear them too. An array without labels was
        written in the matrix's order, and would be wrong after the matrix is reordered.
        """

        def labels_along(array: _Array) -> Iterator[Labels | None]:
            found = indexes(array.value)
            for dimension, axis in array.axes.items():
                if axis == matrix.defines:
                    yield self._labels(found[dimension]) if found else None

        labels = next(labels_along(matrix), None)
        if labels is None or not self._bears_names(labels):
            return False
        # Labels in the rows' own order need no reordering, so no other array can be put out of
        # step.
        if labels.keys == self._row_labels().keys:
            return True
        others = (labels for array in arrays for labels in labels_along(array))
        return not is_fixed and all(labels and self._bears_names(labels) for labels in others)

    def _align(self, owner: str, node: str, array: _Array) -> None:
        """Reorders an array along the shared rows, and checks its labels along other axes."""
        found = indexes(array.value)
        for dimension, axis in array.axes.items() if found else ():
            labels = self._labels(found[dimension])
            # An axis that stands for the shared rows is compared across all nodes, and any other
            # only within its node.
            place = (node, axis) if axis in self._own_axes.get(node, ()) else ("", _SHARED)
            if place[1] != _SHARED or not self._bears_names(labels):
                self._compare(owner, array.title, labels, *place)
            elif labels.keys != self._row_labels().keys:
                try:
                    # This is checked before reordering, so that an error gives the user's own
                    # index.
                    numbers = real_array(array.key, array.value)
                except InputError as error:
                    raise InputError(f"{owner}{error}") from None
                order = labels.places_of(self._row_labels())
                # The result is a plain array. The labels of a second dimension are still at hand in
                # `found`.
                array.holder[array.place] = numbers.take(order, axis=dimension)

    def _compare(self, owner: str, title: str, labels: Labels, node: str, axis: str) -> None:
        """Warns if labels that count by position were seen in another order elsewhere."""
        for other, source in self._rivals(node, axis):
            # If only some labels are names of rows, the others may be misspelt or out of date.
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
        """Warns if `a` has the shared rows' names on its columns instead of its rows."""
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
        """Returns the labels to compare with along an axis, each with its source."""
        names = [(self._row_labels(), "`names`")] if self._name_texts else []
        return [*names, *self._seen.get((node, axis), ())]

    def _bears_names(self, labels: Labels) -> bool:
        return bool(self._name_texts) and labels.are(self._row_labels())

    def _row_labels(self) -> Labels:
        """Returns the rows' names as labels.

        They are made on demand, since few problems use pandas.
        """
        if self._names is None:
            self._names = Labels(self._name_texts)
        return self._names

    def _labels(self, index: Any) -> Labels:  # noqa: ANN401
        """Returns the labels of a pandas index.

        The latest few are cached, because most arrays share an index, and converting a year of time
        stamps is slow.
        """
        for known, labels in self._known_indexes:
            if type(known) is type(index) and known.identical(index):
                return labels
        labels = Labels(index)
        self._known_indexes = [(index, labels), *self._known_indexes[: _REMEMBERED - 1]]
        return labels


def _is_number(value: object) -> bool:
    """Whether a value is one number or `None`, both of which fit any order."""
    return value is None or isinstance(value, Real) or getattr(value, "shape", None) == ()


def _cost_arrays(keys: dict[str, Any]) -> Iterator[_Array]:
    """Yields the arrays of a node's cost and local constraints.

    Nested dictionaries in `keys` are replaced by copies, so that the user's own are not changed.
    """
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
    """Returns the dimension along which a vector runs. It may be a table of one row or column."""
    shape: tuple[int, ...] = getattr(vector, "shape", ())
    return int(len(shape) == 2 and shape[0] == 1)


def _matrix(
    table: dict[str, Any], key: str, prefix: str, rows: str, defines: str
) -> Iterator[_Array]:
    if _is_number(value := table.get(key)):
        return
    title = f"{prefix}`{key}`"
    # A Series that is given as a matrix is one row, so its labels run along the variables.
    axes = {0: _VARIABLES} if len(indexes(value)) == 1 else {0: rows, 1: _VARIABLES}
    yield _Array(table, key, key, title, axes, defines)
    if isinstance(value, list | tuple) and any(map(indexes, value)):
        # The matrix is a list of Series, so each row has labels of its own.
        table[key] = list(value)
        for row in range(len(value)):
            yield _Array(table[key], row, key, f"{prefix}`{key}[{row}]`", {0: _VARIABLES})
