"""Nests of arrays, as `jax.tree` has them. Once JAX is loaded it does the work, and knows these classes."""

import builtins
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from jaxdsge.lazy_jax import jax, jax_is_loaded, when_jax_loads

Class = TypeVar("Class", bound=type)
TakeApart = Callable[[Any], tuple[Sequence[Any], Hashable]]  # to its children, and what is static
PutTogether = Callable[[Any, Sequence[Any]], Any]

_nodes: dict[type, tuple[TakeApart, PutTogether]] = {
    type(None): (lambda _: ((), None), lambda _, __: None),
    tuple: (lambda node: (node, None), lambda _, children: tuple(children)),
    list: (lambda node: (node, None), lambda _, children: list(children)),
    dict: (
        lambda node: ([node[key] for key in sorted(node)], tuple(sorted(node))),
        lambda keys, children: dict(zip(keys, children, strict=True)),
    ),
}


class Structure(Protocol):
    def unflatten(self, leaves: Iterable[Any], /) -> Any: ...


class _Structure(NamedTuple):
    kind: type | None  # None for a leaf
    static: Hashable = None
    children: tuple["_Structure", ...] = ()

    def unflatten(self, leaves: Iterable[Any]) -> Any:
        return self._built(iter(leaves))

    def _built(self, leaves: Iterator[Any]) -> Any:
        if self.kind is None:
            return next(leaves)
        children = [child._built(leaves) for child in self.children]
        return _nodes[self.kind][1](self.static, children) if self.kind in _nodes else self.kind(*children)


def _structure(node: Any, leaves: list[Any]) -> _Structure:
    if (kind := type(node)) in _nodes:
        children, static = _nodes[kind][0](node)
    elif isinstance(node, tuple) and hasattr(node, "_fields"):
        children, static = node, None
    else:
        leaves.append(node)
        return _Structure(None)
    return _Structure(kind, static, tuple(_structure(child, leaves) for child in children))


def flatten(nest: Any) -> tuple[list[Any], Structure]:
    if jax_is_loaded():
        return jax.tree.flatten(nest)
    found: list[Any] = []
    return found, _structure(nest, found)


def unflatten(structure: Structure, leaves: Iterable[Any]) -> Any:
    return structure.unflatten(leaves)


def leaves(nest: Any) -> list[Any]:
    return flatten(nest)[0]


def map(function: Callable[..., Any], nest: Any, *others: Any) -> Any:
    """The `others` are nested as `nest` is."""
    own, structure = flatten(nest)
    return structure.unflatten([function(*x) for x in zip(own, *builtins.map(leaves, others), strict=True)])


def register_node(kind: type, take_apart: TakeApart, put_together: PutTogether) -> None:
    _nodes[kind] = take_apart, put_together
    when_jax_loads(lambda: jax.tree_util.register_pytree_node(kind, take_apart, put_together))


def register_static(kind: Class) -> Class:
    """Its instances hold no arrays, and are compared as a whole."""
    register_node(kind, lambda node: ((), node), lambda node, _: node)
    return kind


def register_dataclass(kind: Class) -> Class:
    """Its fields hold arrays, but for those whose metadata say `static`."""
    fields = [field for field in dataclasses.fields(kind) if field.init]
    static = [field.name for field in fields if field.metadata.get("static")]
    arrays = [field.name for field in fields if field.name not in static]
    _nodes[kind] = (
        lambda node: ([getattr(node, name) for name in arrays], tuple(getattr(node, n) for n in static)),
        lambda values, children: kind(**dict(zip(static + arrays, (*values, *children), strict=True))),
    )
    when_jax_loads(lambda: jax.tree_util.register_dataclass(kind))
    return kind
