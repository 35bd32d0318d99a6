"""Lists from whatever can be iterated. An iterator can be read only once, so its items are kept."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from itertools import islice
from numbers import Real
from typing import Any

from ._errors import InputError, warn

# Twice as many as a graph may have links. An iterator that gives more probably has no end.
_MOST_ITEMS = 10_000_000


def listed(argument: str, items: object) -> list[Any]:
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
    """The value, with a list in place of each iterator or view of values in it.

    A dictionary or a list is changed in place, since several nodes may have been given the same.
    """
    if value is None or hasattr(value, "shape"):
        # Most of a node's keys are these, and the test below is slow for thousands of nodes.
        return value
    if isinstance(value, Iterator | ValuesView):
        value = listed(argument, value)
    if isinstance(value, dict):
        places = list(value)
    elif isinstance(value, list | tuple) and value and not isinstance(value[0], Real):
        places = list(range(len(value)))
    else:
        return value
    for place in places:
        item = kept(argument, value[place])
        if item is not value[place]:
            if isinstance(value, tuple):
                value = (*value[:place], item, *value[place + 1 :])
            else:
                value[place] = item
    return value


class KeepsItems:
    """An object that can be used any number of times, even if it was given iterators."""

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, kept(name, value))
