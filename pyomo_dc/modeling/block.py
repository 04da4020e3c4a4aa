"""What all our blocks share: index sets, and keywords that are resolved for each index."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NoReturn, Self

from pyomo.core import Block, Constraint, Expression, Var, value
from pyomo.core.base.block import BlockData, IndexedBlock, ScalarBlock
from pyomo.core.base.component import Component
from pyomo.core.base.global_set import UnindexedComponent_set
from pyomo.core.pyomoobject import PyomoObject

from pyomo_dc.errors import InputError
from pyomo_dc.modeling.tables import is_number, is_scalar, is_series, plain

REQUIRED = "required"
ABSENT = object()


class DCBlockData(BlockData):
    """One member of a block. A subclass fills it in `build`."""

    #: Each keyword with its default, or `REQUIRED`.
    KEYWORDS: ClassVar[dict[str, Any]] = {}
    #: The keywords whose single value may itself be a dict, a Series or an indexed component.
    COLLECTIONS: ClassVar[tuple[str, ...]] = ()

    def build(self, *args: Any, **keywords: Any) -> None:
        """Declare the member's components from the resolved keywords."""
        raise NotImplementedError

    def is_one_value(self, key: str, given: Any, entry: Any) -> bool:
        """Whether a collection is a keyword's value for every index, rather than a value by index.

        ``entry`` is what it holds under this member's index, or `ABSENT`.
        """
        return key in self.COLLECTIONS and (entry is ABSENT or is_scalar(entry))

    def __ge__(self, other: Any) -> NoReturn:
        raise InputError(f"{self.name} is a block. Its expression is {self.name}.expr.")

    __le__ = __ge__

    def check_early(self, given: Any, check: Callable[[Any, str], float]) -> None:
        """Check a number or a Param now if it has a value. It is checked again at each solve."""
        known = known_value(given)
        if known is not None or not is_scalar(given):
            check(given if known is None else known, self.name)


def known_value(expression: Any) -> float | None:
    """The value of a number or a Param, or None if it has none yet."""
    if is_number(expression):
        return expression
    if not is_scalar(expression) or expression.is_potentially_variable():
        return None
    return value(expression, exception=False)


class DCBlock(Block):
    """A plain Pyomo block with real components, so that no writer can pass over it in silence.

    ``class Foo(DCBlock, data=FooData)`` also declares ``ScalarFoo`` and ``IndexedFoo``.
    """

    _variants: ClassVar[tuple[type, type]]

    def __init_subclass__(cls, data: type[DCBlockData] | None = None) -> None:
        super().__init_subclass__()
        if data is not None:
            cls._ComponentDataClass = data
            cls._variants = (
                _declared(cls, "Scalar", (cls, data, ScalarBlock)),
                _declared(cls, "Indexed", (cls, IndexedBlock)),
            )

    def __new__(cls, *index_sets: Any, **keywords: Any) -> Self:
        if cls in cls._variants:
            return object.__new__(cls)
        is_scalar_block = not index_sets or index_sets[0] is UnindexedComponent_set
        return object.__new__(cls._variants[0 if is_scalar_block else 1])

    def __init__(
        self, *index_sets: Any, name: str | None = None, doc: str | None = None, **keywords: Any
    ) -> None:
        kind, allowed = self._variants[1].__base__, self._ComponentDataClass.KEYWORDS
        assert kind is not None
        faults = [f"has no keyword {key!r}" for key in keywords if key not in allowed] + [
            f"needs the keyword {key}="
            for key, default in allowed.items()
            if default is REQUIRED and keywords.get(key) is None
        ]
        if faults:
            raise InputError(
                f"{kind.__name__} {faults[0]}. Its keywords are {', '.join(allowed)}; each takes "
                "a value or a rule, and positional arguments are index sets."
            )
        base = IndexedBlock if isinstance(self, IndexedBlock) else ScalarBlock
        base.__init__(self, *index_sets, rule=_build, name=name or kind.__name__, doc=doc)
        self._keywords: dict[str, Any] | None = {**allowed, **keywords}

    @property
    def is_built(self) -> bool:
        """False after an error in the declaration, for Pyomo leaves the block on the model."""
        return self._keywords is None

    def construct(self, data: Any = None) -> None:
        super().construct(data)
        self._keywords = None  # rules are often lambdas, which would keep the model from pickling


def _declared(kind: type, prefix: str, bases: tuple[type, ...]) -> type:
    """A subclass that pickle can find beside ``kind``."""
    name = prefix + kind.__name__
    variant = type(kind)(name, bases, {"__module__": kind.__module__, "__doc__": kind.__doc__})
    setattr(sys.modules[kind.__module__], name, variant)
    return variant


def _build(block: DCBlockData, *_: Any) -> None:
    keywords = block.parent_component()._keywords
    if keywords is None:
        raise InputError(
            f"{block.name}: the block was built before this index existed. Declare it again."
        )
    resolved = {key: plain(_resolved(block, key, plain(given))) for key, given in keywords.items()}
    if not any(v is Constraint.Skip or v is Expression.Skip for v in resolved.values()):
        block.build(**resolved)


def _resolved(block: DCBlockData, key: str, given: Any) -> Any:
    component = block.parent_component()
    index, is_indexed = block.index(), component.is_indexed()
    if callable(given) and not isinstance(given, PyomoObject):
        indices = (index if isinstance(index, tuple) else (index,)) if is_indexed else ()
        return given(component.parent_block(), *indices)
    is_component = isinstance(given, Component) and given.is_indexed()
    if not (is_indexed and (isinstance(given, Mapping) or is_series(given) or is_component)):
        return given
    if isinstance(given, Var | Expression) and block.is_one_value(key, given, ABSENT):
        return given
    is_there = index in (given.index_set() if is_component else given)
    entry = (given.loc if is_series(given) else given)[index] if is_there else ABSENT
    if block.is_one_value(key, given, entry):
        return given
    if not is_there:
        raise InputError(
            f"{block.name}: {key} has no entry for the index {index!r}. "
            "Give one for each index, or a single value."
        )
    return entry
