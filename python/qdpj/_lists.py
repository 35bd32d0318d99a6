"""Turns the user's iterables into lists.

A generator can be read only once, but a `Node` or a `Problem` may be solved many times. So every
iterator that they are given is replaced by a list of its items.
"""

import inspect
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from itertools import islice
from numbers import Real
from typing import Any

from ._errors import InputError, warn

# This is twice the limit on a graph's links. An iterator that gives more probably has no end.
_MOST_ITEMS = 10_000_000


def listed(argument: str, items: object) -> list[Any]:
    """Returns the items as a list. `argument` names them in messages."""
    if not isinstance(items, Iterable) or isinstance(items, str | Mapping):
        raise InputError(f"`{argument}` is of type {type(items).__name__}; give a list")
    if not isinstance(items, Iterator):
        return list(items)
    if inspect.isgenerator(items) and inspect.getgeneratorstate(items) == inspect.GEN_CLOSED:
        warn(f"`{argument}` is a generator that has been used up, so it is empty; give a list")
    found = list(islice(items, _MOST_ITEMS + 1))
    if len(found) > _MOST_ITEMS:
        raise InputError(f"`{argument}` is an iterator that does not end; give a list")
    return found


def kept(argument: str, value: Any) -> Any:  # noqa: ANN401
    """Returns the value, with a list in place of each iterator or view of values within it.

    A dictionary or a list is changed in place, since several nodes may have been given the same
    one.
    """
    if value is None or hasattr(value, "shape"):
        # Most of a node's keys are `None` or arrays, and the tests below are slow for thousands of
        # nodes.
        return value
    if isinstance(value, Iterator | ValuesView):
        value = listed(argument, value)
    # Containers are searched for nested iterators, except for lists of plain numbers.
    if isinstance(value, dict):
        places = list(value)
    elif isinstance(value, list | tuple) and value and not isinstance(value[0], Real):
        places = list(range(len(value)))
    else:
        return value
    for place in places:
        item = kept(argument, value[place])
        if item is not value[place]:
            # A tuple cannot be changed, so a new one is made, which the caller then stores.
            if isinstance(value, tuple):
                value = (*value[:place], item, *value[place + 1 :])
            else:
                value[place] = item
    return value


class KeepsItems:
    """A base class that replaces iterators by lists whenever an attribute is set."""

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, kept(name, value))
