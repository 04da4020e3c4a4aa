"""What every part of a translation shares: the columns so far, and whom an error should name."""

import math
from typing import Any

from pyomo.core import value
from pyomo.core.base.param import ParamData

from pyomo_dc.errors import ModelError
from pyomo_dc.modeling.block import DCBlockData
from pyomo_dc.modeling.shapes import shown
from pyomo_dc.translate.forms import Columns, Form


class Scope:
    """A set of columns, and the ``component`` that is being translated into them."""

    def __init__(self) -> None:
        self.columns = Columns()
        self.component: Any = None
        self._named_last: tuple[Any, str] = None, ""

    @property
    def owner(self) -> str:
        """The name of the user's component."""
        if self._named_last[0] is not self.component:
            self._named_last = self.component, name_of(self.component)
        return self._named_last[1]

    def flat(self, form: Form) -> Form:
        """``form`` without products."""
        return self.columns.linearised(self.owner, form) if form.products else form

    def number(self, fixed: Any) -> float:
        """The value of a Param, a fixed variable, or an expression of these."""
        number = fixed._value if fixed.__class__ is ParamData else fixed
        if number.__class__ in (float, int) and number == number:
            return number
        try:
            number = value(fixed, exception=False)
        except (ArithmeticError, ValueError):
            number = None
        if number is None or isinstance(number, complex) or math.isnan(number):
            raise ModelError(
                f"{self.owner}: {shown(fixed)} has no value, or is NaN. Give it a number."
            )
        return float(number)


def name_of(component: Any) -> str:
    """A component's name; for a part of one of our blocks, the block's."""
    block = component.parent_block()
    return (block if isinstance(block, DCBlockData) else component).name
