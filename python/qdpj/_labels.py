"""The labels along an axis of a pandas object, in a form that can be compared with names."""

import contextlib
from collections import Counter
from collections.abc import Hashable, Iterable
from datetime import datetime
from numbers import Integral, Real
from typing import Any


def indexes(value: Any) -> list[Any]:  # noqa: ANN401
    """Returns a Series' index, or a DataFrame's index and columns. Other values have none.

    The length of the list thus tells what a value is, without importing pandas.
    """
    return list(value.axes) if hasattr(value, "iloc") else []


def is_default(index: Any) -> bool:  # noqa: ANN401
    """Whether these are the numbers that pandas gives where the user gave no labels."""
    # Only a `RangeIndex` has these attributes. A list of 0, 1, 2, … that the user gave does not.
    is_counted = (getattr(index, "start", None), getattr(index, "step", None)) == (0, 1)
    return is_counted and index.name is None


def text_of(label: object) -> str:
    """Returns a label as text.

    A float such as 7.0 gives "7", since tables turn integers to floats.
    """
    if isinstance(label, Real) and not isinstance(label, Integral) and float(label).is_integer():
        return str(int(float(label)))
    return str(label)


class Labels:
    """The labels of one axis.

    Two labels are equal if they differ only by case, or in how a number or a time is written.
    """

    def __init__(self, labels: Iterable[object]) -> None:
        self.are_default = is_default(labels)
        self.texts = [text_of(label) for label in labels]
        self.keys = tuple(map(_meaning, self.texts))
        if len(set(self.keys)) < len(set(self.texts)):
            # Some labels differ only in their spelling, so they must be compared exactly.
            self.keys = tuple(self.texts)
        # With its counts, the set ignores the labels' order but not their repeats.
        self._counts = frozenset(Counter(self.keys).items())

    def has_members_of(self, other: "Labels") -> bool:
        """Whether both hold the same labels, in whatever order."""
        return self._counts == other._counts

    def are(self, names: "Labels") -> bool:
        """Whether the user gave these labels, and they are exactly the `names` in some order."""
        is_unique = len(self._counts) == len(self.keys)
        return is_unique and not self.are_default and self.has_members_of(names)

    def places_of(self, names: "Labels") -> list[int]:
        """Returns the index of each of the `names` among these labels."""
        places = {key: place for place, key in enumerate(self.keys)}
        return [places[key] for key in names.keys]

    def first_misplaced(self, other: "Labels") -> int | None:
        """Returns the index of the first label that `other` has too, but at another index."""
        known = set(other.keys)
        for place, (own, theirs) in enumerate(zip(self.keys, other.keys, strict=False)):
            if own != theirs and own in known:
                return place
        return None


def _meaning(text: str) -> Hashable:
    """Returns the form in which a label is compared: a number's digits, a time, or folded text."""
    text = text.strip()
    whole = text.removesuffix(".0")
    if whole.isdecimal():
        return whole.lstrip("0")
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(text)
    return text.casefold()
