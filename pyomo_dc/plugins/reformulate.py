"""``TransformationFactory("dc.reformulate")``: a model with our blocks as plain Pyomo."""

from typing import Any

from pyomo.core import Transformation

from pyomo_dc.errors import OptionError


class Reformulate(Transformation):
    """Replaces each constraint and objective that holds a risk measure, a maximum or an ``abs``.

    The new parts go on the block ``dc_reformulation`` and the old ones are deactivated. Smooth
    nonlinear terms stay as they are.
    """

    def _apply_to(self, model: Any, **options: Any) -> None:
        from pyomo_dc.plugins.rewriting import rewrite

        if options:
            raise OptionError(f"dc.reformulate takes no options, but got {', '.join(options)}.")
        rewrite(model)
