"""``TransformationFactory("dc.reformulate")``: a model with our blocks as plain Pyomo."""

from typing import Any

from pyomo.core import Transformation

from pyomo_dc.errors import OptionError


class Reformulate(Transformation):
    """Replaces each constraint and objective that holds a risk measure, a maximum or an ``abs``.

    The new parts go on the block ``dc_reformulation`` and the old ones are deactivated. Smooth
    nonlinear terms stay as they are.

    Parameters
    ----------
    targets : component or list of components, optional
        Only these, and what is on them, are rewritten.
    big_m : number, or mapping from components to numbers, optional
        The most by which a scenario can miss its limit. It is used where no M can be derived.
    """

    def _apply_to(self, model: Any, targets: Any = None, big_m: Any = None, **options: Any) -> None:
        from pyomo_dc.plugins.rewriting import rewrite
        from pyomo_dc.translate.targets import Choices

        if options:
            raise OptionError(
                f"dc.reformulate takes the options targets and big_m, not {', '.join(options)}."
            )
        rewrite(model, Choices(model, targets, big_m))

    def _create_using(self, model: Any, **options: Any) -> Any:
        from pyomo_dc.translate.targets import by_position

        for name in options.keys() & {"targets", "big_m"}:
            options[name] = by_position(model, options[name])
        return super()._create_using(model, **options)
