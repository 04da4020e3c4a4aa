"""The package's exceptions and warnings."""


class DCError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(DCError, ValueError):
    """Data, an argument or a file that cannot be used as given."""


class ModelError(InputError):
    """A model that the solvers cannot take."""


class CurvatureError(ModelError):
    """A term whose curvature is unknown, or is not what was declared."""


class UnsupportedError(ModelError):
    """A legal model that the chosen method, subsolver or ambiguity set cannot handle."""


class MissingBoundsError(ModelError):
    """Variables without the bounds that a big-M or a branching step is derived from."""


class StaleReformulationError(DCError):
    """A model that changed after ``dc.reformulate`` had derived rows from it."""

    # Not a ValueError: Pyomo's writers would take that for a number that cannot be evaluated.


class OptionError(InputError):
    """An unknown solver option, or a value outside its domain."""


class SubsolverError(DCError, RuntimeError):
    """A subsolver that is missing or cannot run."""


class CurvatureWarning(UserWarning):
    """An outcome that the solvers will refuse, unless some of its variables are fixed first."""


class ConventionWarning(UserWarning):
    """A legal input that usually comes from mixing up the conventions for gains and losses."""
