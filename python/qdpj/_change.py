"""Writes a change of a live network as the line of JSON that the program reads."""

import json
from collections.abc import Mapping
from typing import Any

from . import _topology
from ._alignment import Aligner
from ._errors import InputError
from ._functions import Functions
from ._labels import indexes, text_of
from ._lists import kept, listed
from ._node import Node
from ._values import JsonValues


class Change:
    """Writes one line. The files of its large arrays are collected in `values`."""

    def __init__(self, folder: str, aligner: Aligner, functions: Functions) -> None:
        self.values = JsonValues(folder)
        self._aligner = aligner
        self._functions = functions

    def line(self, coupling: Mapping[str, Any], set: object, leave: object, join: object) -> str:
        """Returns the line for the arguments of `Network.solve`."""
        # The order matters to the aligner. It must know new names of rows, and must have forgotten
        # the nodes that leave, before it sees any node's arrays.
        parts = []
        if coupling := _given(coupling):
            parts.append(f'"coupling": {self._coupling(coupling)}')
        leaving = listed("leave", leave)
        for name in leaving:
            self._aligner.forget(str(name))
        parts.append(f'"leave": {self.values.write("leave", leaving)}')
        parts.append(f'"join": [{", ".join(map(self._newcomer, listed("join", join)))}]')
        changed = (
            f"{json.dumps(name)}: {self._node(f'node {name!r}', name, keys)}"
            for name, keys in _by_node(set)
        )
        parts.append(f'"set": {{{", ".join(changed)}}}')
        return "{" + ", ".join(parts) + "}"

    def _coupling(self, given: Mapping[str, Any]) -> str:
        keys = {key: kept(key, value) for key, value in given.items()}
        if (names := _topology.texts(keys.get("names"))) is not None:
            keys["names"] = names
            self._aligner.name_rows(names)
        return self._write("the coupling", self._aligner.coupling("the coupling: ", keys))

    def _newcomer(self, node: object) -> str:
        if isinstance(node, Node):
            # A `Node` has `None` for each absent argument. In a change, that would be a null, which
            # asks to remove a key.
            node = _given(_topology.node_keys(node, self._functions))
        name = node.get("name") if isinstance(node, Mapping) else node
        self._aligner.forget(str(name))
        return self._node(f"the newcomer {name!r}", str(name), node)

    def _node(self, owner: str, name: str, keys: Any) -> str:  # noqa: ANN401
        # A node's keys may be a Series, such as a row of a DataFrame.
        if len(indexes(keys)) == 1:
            keys = keys.to_dict()
        if not isinstance(keys, Mapping):
            kind = type(keys).__name__
            raise InputError(f"{owner} is given as a {kind}; give a dictionary of keys")
        return self._write(owner, self._aligner.node(f"{owner}: ", name, kept(name, keys)))

    def _write(self, owner: str, keys: Mapping[str, object]) -> str:
        try:
            return self.values.write("", keys)
        except InputError as error:
            raise InputError(f"{owner}: {error}") from None


def _by_node(set: Any) -> list[tuple[str, object]]:  # noqa: ANN401
    """Returns each node's name and keys, from a dictionary or from the rows of a DataFrame."""
    if len(indexes(set)) == 2:
        return list(zip(map(text_of, set.index), set.to_dict("records"), strict=True))
    if not isinstance(set, Mapping | None):
        raise InputError('`set` is no dictionary; give one such as {"coal": {"upper": 120}}')
    return [(str(name), keys) for name, keys in (set or {}).items()]


def _given(keys: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in keys.items() if value is not None}
