"""Reads a graph from a table with labels: a pandas object, or records with named fields.

A DataFrame is an adjacency matrix if its rows and its columns are labelled with the same vertices.
Otherwise it has a row for each edge. The edge's ends are the columns with titles such as `source`
and `target`, or else the first two that fit, with a warning.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._labels import is_default
from . import rows
from .links import REMEDY, Links, name_of

# Two titles name an edge's ends if they differ by just one of these pairs, at their start or their
# end: `from_bus` and `to_bus`, `node1` and `node2`. The likelier pairs come first. The program has
# the same list for graph files, in formats/src/graphs/table/header.rs.
_ENDS = [
    pair.split("/")
    for pair in """
    source/target from/to src/dst src/dest src/tgt src/trg src/target source/destination source/dest
    source/sink origin/destination origin/dest origin/target sender/receiver sender/recipient
    tail/head parent/child start/end tx/rx fr/to f/t s/t u/v i/j 0/1 1/2 a/b
    """.split()
]
# This may remain of such a title. With any other remainder, as in `from_kv`, the columns may hold
# attributes of the ends instead.
_WORDS_FOR_NODES = ("", "bus", "node", "vertex", "id", "name", "busid", "nodeid", "agent")
# These titles stand above a column that numbers the edges.
_INDEX_TITLES = ("", "unnamed0", "index", "id", "edge")

Columns = Mapping[Any, Sequence[Any]]


def of_frame(frame: Any, names: Sequence[str] | None) -> Links:  # noqa: ANN401
    """Reads a DataFrame, which is an adjacency matrix or has a row for each edge."""
    titles = {name_of(title) for title in frame.columns[1:]}
    if len(titles) == len(frame) > 1 and titles == set(map(name_of, frame.iloc[:, 0])):
        # This is a matrix as `read_csv` gives it, with the rows' labels in the first column.
        frame = frame.set_index(frame.columns[0])
    # A table without any labels is as ambiguous as a plain array.
    if _is_counted(frame.index) and _is_counted(frame.columns):
        links = rows.read(frame.to_numpy().tolist(), names)
        # Labels 0, 1, 2, … that the user gave may be the nodes' own numbers, and not positions.
        links.are_vertices_places &= is_default(frame.index)
        return links
    if sides := _sides_of_matrix(frame, names):
        sources, targets = sides
        # Rows may be labelled by numbers, and columns by the same as text.
        vertices = {name_of(label): label for label in [*targets, *sources]}
        pairs = [
            (vertices[name_of(sources[row])], vertices[name_of(targets[column])])
            for row, column in rows.entries(frame.to_numpy(dtype=float, na_value=np.nan))
        ]
        order = dict.fromkeys(map(name_of, [*sources, *targets]))
        return Links([vertices[name] for name in order], pairs)
    columns = _columns_of(frame)
    if not _titled_ends(columns):
        # The index may hold one end or both, as after `set_index` or `groupby`.
        with_index = _columns_of(frame.reset_index())
        if frame.index.nlevels > 1 or len(columns) == 1 or _titled_ends(with_index):
            columns = with_index
    return of_columns(columns, names)


def _is_counted(index: Any) -> bool:  # noqa: ANN401
    """Whether an index is an unnamed 0, 1, 2, …, as in a table without a header."""
    return index.name is None and list(index) == list(range(len(index)))


def _columns_of(frame: Any) -> dict[Any, Sequence[Any]]:  # noqa: ANN401
    """Returns the columns as lists. Each keeps its own type, and has `None` for missing values."""
    return {
        title: column.astype(object).where(column.notna(), None).tolist()
        for title, column in frame.items()
    }


def _sides_of_matrix(
    frame: Any,  # noqa: ANN401
    names: Sequence[str] | None,
) -> tuple[list[Any], list[Any]] | None:
    """Returns the vertices of the rows and of the columns, if the table is an adjacency matrix."""
    sources, targets = list(frame.index), list(frame.columns)
    beside, above = set(map(name_of, sources)), set(map(name_of, targets))
    if beside == above:
        return sources, targets
    if any(kind.kind not in "biuf" for kind in frame.dtypes):
        return None
    if _is_counted(frame.index) or _is_counted(frame.columns):
        # Only one side has labels. The other side is taken to have the same vertices.
        labels = targets if _is_counted(frame.index) else sources
        if len(sources) != len(targets):
            return None
        if names is not None and set(map(name_of, labels)) == set(names):
            return labels, labels
        has_no_loops = not np.nan_to_num(np.diag(frame.to_numpy(dtype=float)), posinf=0).any()
        return (labels, labels) if has_no_loops and not _titled_ends(frame.columns) else None
    # `crosstab` and `pivot` leave out the rows and columns that would be empty.
    is_matrix = beside & above or (names is not None and beside | above <= set(names))
    return (sources, targets) if is_matrix else None


def of_columns(columns: Columns, names: Sequence[str] | None) -> Links:
    """Reads a table with a row for each edge. Columns other than its ends are attributes."""
    titled = _titled_ends(columns)
    source, target = titled or _likely_ends(columns, names)
    links = rows.of_ends(columns[source], columns[target])
    for title, kinds in columns.items():
        if _plain(title) == "type":
            # Gephi's tables say for each edge whether it goes both ways.
            edges = zip(columns[source], columns[target], kinds, strict=True)
            links.pairs += [
                (to, start) for start, to, kind in edges if _plain(kind) == "undirected"
            ]
    if not titled:
        links.warnings.append(
            f"`graph` was taken for links from its column {source!r} to {target!r}; call them "
            "`source` and `target` to be sure"
        )
    return links


def are_edge_columns(columns: Columns) -> bool:
    """Whether a dictionary is a table of edges, and not one of out-neighbours."""
    ends = _titled_ends(columns)
    if ends is None or not all(isinstance(columns[end], list | tuple | np.ndarray) for end in ends):
        return False
    # In `{"a": ["b"], "b": ["a"]}`, the keys look like a pair of titles, but are vertices.
    return not any(vertex in columns for end in ends for vertex in columns[end])


def _plain(title: object) -> str:
    return "".join(filter(str.isalnum, str(title).lower()))


def _titled_ends(titles: Any) -> tuple[Any, Any] | None:  # noqa: ANN401
    """Returns the titles of the source's and the target's column, if some pair of titles fits."""
    by_plain = {_plain(title): title for title in titles}
    found = []
    for rank, (source, target) in enumerate(_ENDS):
        for plain in by_plain:
            by_start, by_end = plain.removeprefix(source), plain.removesuffix(source)
            for rest, partner in ((by_start, target + by_start), (by_end, by_end + target)):
                if rest != plain and partner in by_plain:
                    found.append((rest not in _WORDS_FOR_NODES, rank, plain, partner))
    if not found:
        return None
    # The least tuple is the likeliest pair: plain titles come first, and then the order of `_ENDS`.
    may_be_attributes, _, source, target = min(found)
    # A pair that may hold attributes is accepted only in the first two columns.
    first_two = [plain for plain in by_plain if plain not in _INDEX_TITLES][:2]
    if may_be_attributes and {source, target} != set(first_two):
        return None
    return by_plain[source], by_plain[target]


def _likely_ends(columns: Columns, names: Sequence[str] | None) -> Sequence[Any]:
    """Returns the first two columns that hold only nodes' names, or else the first two of all."""
    known = set(names or ())
    titles = [title for title in columns if len(columns) < 3 or _plain(title) not in _INDEX_TITLES]
    named = [title for title in titles if known.issuperset(map(name_of, columns[title]))]
    if len(titles) < 2:
        raise InputError(f"`graph` is a table without a source's and a target's column; {REMEDY}")
    return (named if len(named) >= 2 else titles)[:2]
