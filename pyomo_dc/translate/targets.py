"""The options of dc.reformulate, which name components."""

import math
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

from pyomo.core import ComponentUID

from pyomo_dc.errors import OptionError


class Choices:
    """Which components are to be rewritten, and with which Ms."""

    def __init__(self, model: Any, targets: Any = None, big_m: Any = None) -> None:
        self._model = model
        self._targets = None
        if targets is not None:
            self._targets = {id(self._found(target, "targets")) for target in _listed(targets)}
        given = big_m if isinstance(big_m, Mapping) else {} if big_m is None else {None: big_m}
        self._big_ms = {
            None if key is None else id(self._found(key, "big_m")): _checked(number)
            for key, number in given.items()
        }

    @property
    def takes_all(self) -> bool:
        """Whether no targets were given."""
        return self._targets is None

    @property
    def names_components(self) -> bool:
        """Whether some M is for a single component."""
        return any(key is not None for key in self._big_ms)

    def takes(self, component: Any) -> bool:
        """Whether ``component`` is a target, or lies on one."""
        return self._targets is None or any(id(p) in self._targets for p in _outwards(component))

    def big_m(self, components: Iterable[Any]) -> float | None:
        """The M of the nearest of ``components`` and the blocks around them that has one."""
        keys = (id(part) for component in components for part in _outwards(component))
        return self._big_ms.get(next((key for key in keys if key in self._big_ms), None))

    def _found(self, given: Any, option: str) -> Any:
        is_name = isinstance(given, (str, ComponentUID))
        component = self._model.find_component(given) if is_name else given
        if not _is_on(self._model, component):
            raise OptionError(
                f"{option}: {getattr(given, 'name', given)!s} is no component of the model "
                f"{self._model.name}. Give its blocks, constraints or objective, or their names."
            )
        if component.ctype.__name__ in ("Var", "Param", "Set", "RangeSet", "Suffix"):
            raise OptionError(
                f"{option}: {component.name} is a {component.ctype.__name__}. Give the block, "
                "constraint or objective that holds the limit."
            )
        return component


def by_position(model: Any, option: Any) -> Any:
    """An option with each component of ``model`` replaced by its place, which a clone shares."""

    def place(given: Any) -> Any:
        return ComponentUID(given, context=model) if _is_on(model, given) else given

    if option is None or isinstance(option, Real):
        return option
    if isinstance(option, Mapping):
        return {place(key): number for key, number in option.items()}
    is_model = any(target is model for target in _listed(option))
    return None if is_model else [place(target) for target in _listed(option)]


def _listed(targets: Any) -> list[Any]:
    is_single = hasattr(targets, "parent_block") or isinstance(targets, str)
    return list(targets) if isinstance(targets, Iterable) and not is_single else [targets]


def _is_on(model: Any, component: Any) -> bool:
    return hasattr(component, "parent_block") and any(p is model for p in _outwards(component))


def _outwards(component: Any) -> Iterator[Any]:
    while component is not None:
        yield component
        yield component.parent_component()
        component = component.parent_block()


def _checked(number: Any) -> float:
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < math.inf:
        raise OptionError(
            f"big_m must be a positive, finite number, or a mapping from components to such "
            f"numbers, not {number!r}."
        )
    return float(number)
