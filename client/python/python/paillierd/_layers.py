"""Turns a user's dicts and lists of arrays into a model's flat list of layers, and back.

A layer's name is all that is stored of its place. A key of a flat dict is its own name, and the
layers of a flat list have none. Any other name spells out a path, such as `›blocks›#0›bias`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from ._errors import FormatError, LayoutError, MissingValueError, OutOfRangeError, relocate, unravel
from ._layout import Layout, element_type, elements, stored_layout
from ._tensors import from_tensor, widen

Arrays = Mapping[str, Any] | Sequence[Any]
Layouts = Layout | Mapping[Any, Any] | Sequence[Any]

Path = tuple[str | int, ...]
"""The subscripts that lead to a layer. An empty dict has a layer of no values, under the key ""."""

Name = str | int | Path
"""How users see a path: as its one subscript, if it has only one."""

Stored = tuple[str, dict[str, Any], list[int]]
"""A layer's name, layout and shape, as the native half gives them."""


class Layers:
    """Yields each layer's name, layout, shape and elements, as the native half takes them.

    It converts one at a time, so that a large model is never held twice.
    """

    def __init__(
        self, arrays: Arrays, layouts: Layouts, *, clip: bool = False, sort: bool = False
    ) -> None:
        self._values = dict(_flatten(_top_level(arrays), ()))
        self._layouts = _assign(layouts, self._values)
        self._clip = clip
        is_list = all(path == (position,) for position, path in enumerate(self._values))
        self._names = [("" if is_list else _spell(path), path) for path in self._values]
        if sort:
            self._names.sort(key=lambda layer: layer[0])
        self._shapes: list[tuple[int, ...]] = []
        self.size = 0
        """The number of values yielded so far."""

    def __iter__(self) -> Iterator[tuple[str, Layout, tuple[int, ...], bytes]]:
        self._shapes, self.size = [], 0
        for name, path in self._names:
            value, (layout, is_its_own) = from_tensor(self._values[path]), self._layouts[path]
            # A bound that suits weights would soon refuse, or clip, a counter of batches.
            if not is_its_own and layout.precision and _is_of_integers(value):
                layout = Layout(bound=_LARGEST // layout.addends, addends=layout.addends)
            array = _elements(path, value, layout, self._clip)
            self._shapes.append(array.shape)
            self.size += array.size
            yield name, layout, array.shape, array.tobytes()

    def reporter(self, progress: Callable[[int, int], object] | None) -> Callable[[int, int], None]:
        """Takes progress in ciphertexts, and passes it on in values."""

        def report(done: int, total: int) -> None:
            if progress is not None:
                progress(self.size * done // max(total, 1), self.size)

        return report

    def locate(self, error: OutOfRangeError) -> None:
        """Restates the place of an error in the user's own subscripts."""
        # A missing value was found here and not by the native half, and has its place already.
        if not isinstance(error, MissingValueError):
            position, index = error.args[0]
            relocate(error, self._names[position][1] + unravel(index, self._shapes[position]))


def to_arrays(layers: Sequence[Stored], data: Iterable[bytearray]) -> Any:
    """Puts each layer's `float64` or `int64` elements back in the dicts and lists they came in."""
    arrays = (
        np.frombuffer(values, element_type(stored_layout(layout))).reshape(shape)
        for (_, layout, shape), values in zip(layers, data, strict=True)
    )
    return _nest(dict(zip(_paths(layers), arrays, strict=True)))


def names(layers: Sequence[Stored]) -> list[Name]:
    return [_name(path) for path in _paths(layers)]


def _top_level(items: Any) -> Mapping[Any, Any] | list[Any]:
    is_array = hasattr(items, "shape") or isinstance(items, (str, bytes))
    if isinstance(items, Mapping):
        return items
    if is_array or not isinstance(items, Iterable):
        raise TypeError(f"expected a dict or list, with an item for each layer, not {type(items)}")
    return list(items)


def _flatten(container: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    if isinstance(container, Mapping):
        for name in container:
            if not (isinstance(name, str) and name):
                raise TypeError(f"a layer's name must be a string that is not empty, not {name!r}")
        if path and not container:
            yield (*path, ""), []
    for key, value in _items(container):
        if _is_container(value):
            yield from _flatten(value, (*path, key))
        else:
            yield (*path, key), value


def _is_container(value: Any) -> bool:
    """A list is one layer if its items could form one array."""
    if not isinstance(value, (list, tuple)):
        # One of SciPy's sparse arrays is a dict.
        return isinstance(value, Mapping) and not hasattr(type(value), "shape")
    if all(issubclass(kind, (int, float, np.generic)) for kind in set(map(type, value))):
        return False
    if any(map(_is_container, value)):
        return True
    return len({tuple(item.shape) for item in value if hasattr(item, "shape")}) > 1


def _items(container: Any) -> Iterable[tuple[Any, Any]]:
    return container.items() if isinstance(container, Mapping) else enumerate(container)


def _assign(layouts: Layouts, paths: Iterable[Path]) -> dict[Path, tuple[Layout, bool]]:
    """Each layer's layout, and whether it is its own or that of a dict or list around it."""
    given = dict(_given(layouts if isinstance(layouts, Layout) else _top_level(layouts), ()))
    assigned, unused = {}, dict.fromkeys(given)
    for path in paths:
        prefixes = (path[:length] for length in range(len(path), -1, -1))
        source = next((prefix for prefix in prefixes if prefix in given), None)
        if source is None and path[-1] == "":
            # Any layout serves for no values, so long as every party chooses the same.
            source = min(given, key=repr, default=None)
        else:
            unused.pop(source, None)  # type: ignore[arg-type]
        if source is None or not isinstance(given[source], Layout):
            raise LayoutError(f"layer {_name(path)!r} has no layout")
        assigned[path] = given[source], source == path
    if extra := next(filter(None, unused), None):
        raise LayoutError(f"there is a layout for layer {_name(extra)!r}, and no such layer")
    return assigned


def _given(layouts: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    if isinstance(layouts, (Mapping, list, tuple)):
        for key, item in _items(layouts):
            yield from _given(item, path + (key if isinstance(key, tuple) else (key,)))
    else:
        yield path, layouts


def _elements(path: Path, value: Any, layout: Layout, clip: bool) -> NDArray[Any]:
    try:
        array = elements(value, layout, path)
    except LayoutError as error:
        if isinstance(error, MissingValueError):
            raise
        raise LayoutError(f"layer {_name(path)!r}: {error}") from None
    if clip and layout.precision is None:
        # An integer too large for the array is marked as the least, which clips to the wrong end.
        return np.where((array < 0) & (np.asarray(value) > 0), _LARGEST, array)
    return array


def _is_of_integers(value: Any) -> bool:
    """A list has no type of its own: one node's `[0, 0]` must add to another's `[0.5, 1]`."""
    return not isinstance(value, (list, tuple)) and widen(np.asarray(value)).dtype.kind in "biu"


def _nest(arrays: dict[Path, Any]) -> Any:
    if () in arrays:
        if len(arrays) > 1:
            raise FormatError("invalid model: it has layers within another layer")
        return arrays[()]
    branches: dict[str | int, dict[Path, Any]] = {}
    for path, array in arrays.items():
        branches.setdefault(path[0], {})[path[1:]] = array
    if list(arrays) == [("",)]:
        return {}
    if branches.keys() == set(range(len(branches))):
        return [_nest(branches[position]) for position in range(len(branches))]
    return {key: _nest(branch) for key, branch in branches.items()}


def _paths(layers: Sequence[Stored]) -> list[Path]:
    return [_parse(name) if name else (at,) for at, (name, _, _) in enumerate(layers)]


def _name(path: Path) -> Name:
    return path[0] if len(path) == 1 else path


def _spell(path: Path) -> str:
    if len(path) == 1 and isinstance(path[0], str) and not path[0].startswith("›"):
        return path[0]
    keys = (f"#{key}" if isinstance(key, int) else key.translate(_ESCAPES) for key in path)
    return "".join(f"›{key}" for key in keys)


def _parse(name: str) -> Path:
    """Whatever `_spell` would not have written is a plain key."""
    keys = name.split("›")[1:]
    path = tuple(int(k[1:]) if k[:1] == "#" and k[1:].isdecimal() else unquote(k) for k in keys)
    return path if _spell(path) == name else (name,)


_ESCAPES = str.maketrans({"%": "%25", "#": "%23", "›": "%E2%80%BA"})
_LARGEST = 2**63 - 1
