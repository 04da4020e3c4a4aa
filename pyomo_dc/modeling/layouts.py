"""Which of a risk node's arguments make up its outcomes and its distribution, and how."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pyomo_dc import measures
from pyomo_dc.errors import InputError
from pyomo_dc.modeling.tables import Shared, Table
from pyomo_dc.problem import Affine, Floats, Ints, tolerances
from pyomo_dc.problem.ball import Ball


class Reader(Protocol):
    """A node's arguments, from first to last. ``owner`` names the component in errors."""

    owner: str

    def affine(self, count: int) -> Affine:
        """The next arguments, which may hold variables."""

    def numbers(self, count: int, what: str) -> Floats:
        """The next arguments, which must be fixed."""

    def drawdowns(self, layout: Layout) -> Affine:
        """The drawdowns of the outcome that the next arguments make."""


class Values:
    """A `Reader` of arguments that are already evaluated."""

    def __init__(self, values: Any, owner: str) -> None:
        self.owner, self._rest = owner, np.asarray(values, dtype=float)

    def affine(self, count: int) -> Affine:
        return Affine.constant(self.numbers(count, "the outcome"))

    def numbers(self, count: int, what: str) -> Floats:
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken

    def drawdowns(self, layout: Layout) -> Affine:
        return Affine.constant(measures.drawdowns(layout.values(self)))


@dataclass(frozen=True, eq=False)
class Drawdown(Shared):
    """The drawdowns of ``gains`` in some ``periods``. Its arguments are theirs, then a factor."""

    gains: Layout
    periods: Ints

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of scenarios and of arguments, as a matrix has them."""
        return len(self.periods), sum(self.gains.counts) + 1

    def read(self, reader: Reader) -> Affine:
        """This part of the outcome."""
        chosen = reader.drawdowns(self.gains).take(self.periods)
        return chosen * float(reader.numbers(1, "a factor of drawdowns")[0])


@dataclass(frozen=True, eq=False)
class Layout(Shared):
    """An outcome is ``constant`` plus, for each block, the block times some of the arguments.

    A block of None is the identity: an argument a scenario. A `Drawdown` is not linear.
    """

    blocks: tuple[Any, ...]  # each a matrix, None or a Drawdown
    constant: Floats

    @property
    def counts(self) -> list[int]:
        """The number of arguments of each block."""
        return [len(self.constant) if b is None else b.shape[1] for b in self.blocks]

    @property
    def is_linear(self) -> bool:
        """Whether no block is a `Drawdown`."""
        return not any(isinstance(block, Drawdown) for block in self.blocks)

    @property
    def scenarios(self) -> list[int]:
        """For each argument, the one scenario that it is added to as it is, or else -1."""
        pairs = zip(self.blocks, self.counts, strict=True)
        return [s if block is None else -1 for block, count in pairs for s in range(count)]

    @property
    def factors(self) -> list[bool]:
        """For each argument, whether a multiple of the outcome multiplies it."""
        pairs = zip(self.blocks, self.counts, strict=True)
        return [not isinstance(b, Drawdown) or j == n - 1 for b, n in pairs for j in range(n)]

    def take(self, rows: Ints) -> tuple[Layout, list[int]]:
        """The layout of some scenarios, and the places of the arguments that it keeps."""
        blocks, places, start = [], [], 0
        for block, count in zip(self.blocks, self.counts, strict=True):
            used = rows if block is None else np.arange(count)
            if isinstance(block, Drawdown):
                block = replace(block, periods=block.periods[rows])
            elif block is not None:
                block = block[rows]
                if sparse.issparse(block) and block.nnz:
                    used = np.unique(block.indices)
                    block = block[:, used]
            blocks.append(block)
            places += (start + used).tolist()
            start += count
        return Layout(tuple(blocks), self.constant[rows]), places

    def mixed(self, weights: Floats) -> Layout:
        """The layout of ``weights @ outcome``, for a linear one."""
        blocks = (weights if block is None else weights @ block for block in self.blocks)
        return Layout(tuple(blocks), weights @ self.constant)

    def read(self, reader: Reader) -> Affine:
        """The outcome."""
        total = None
        for block, count in zip(self.blocks, self.counts, strict=True):
            if isinstance(block, Drawdown):
                part = block.read(reader)
            else:
                part = reader.affine(count)
                if block is not None:
                    part = Affine(block, part.entries, block @ part.offset)
            if not len(part.inputs.indices):
                part = Affine.constant(part.offset)
            if total is not None:
                part = total + part if len(total.inputs.indices) else part + total.offset
            total = part
        return Affine.constant(self.constant) if total is None else total + self.constant

    def values(self, reader: Values) -> Floats:
        """The outcome's value in each scenario."""
        total = self.constant.copy()
        for block, count in zip(self.blocks, self.counts, strict=True):
            if isinstance(block, Drawdown):
                total += block.read(reader).offset
            else:
                part = reader.numbers(count, "the outcome")
                total += part if block is None else block @ part
        return total

    def values_and_slack(self, reader: Values) -> tuple[Floats, Floats]:
        """The values, and by how much rounding may have put each on the wrong side of a limit."""
        numbers = reader.numbers(sum(self.counts), "the outcome")
        blocks = (b if b is None or isinstance(b, Drawdown) else abs(b) for b in self.blocks)
        magnitudes = Values(np.where(self.factors, np.abs(numbers), numbers), reader.owner)
        sizes = Layout(tuple(blocks), np.abs(self.constant)).values(magnitudes)
        usual = np.median(sizes[sizes >= tolerances.BREACH * sizes.max()])
        slack = tolerances.BREACH * np.maximum(sizes, usual)
        return self.values(Values(numbers, reader.owner)), slack


@dataclass(frozen=True, eq=False)
class Chances(Shared):
    """The probabilities of ``count`` scenarios: ``fixed`` (None if equal), or else arguments.

    Arguments that are ``is_conditional`` are those of a larger set, and are divided by their sum.
    """

    count: int
    fixed: Floats | None = None
    is_mutable: bool = False
    is_conditional: bool = False

    def read(self, reader: Reader) -> Floats | None:
        """The probabilities."""
        if not self.is_mutable:
            return self.fixed
        weights = reader.numbers(self.count, "the probabilities")
        if self.is_conditional:
            weights = conditional(weights, reader.owner)
        return measures.checked_probabilities(weights, self.count, reader.owner)


@dataclass(frozen=True, eq=False)
class BallLayout(Shared):
    """A ball's arguments are its probabilities if mutable, its radius, norm, and box."""

    table: Table
    chances: Chances
    on_atoms: bool
    has_box: bool

    def read(self, reader: Reader) -> Ball:
        """The ball."""
        atoms = self.table.values
        probabilities = measures.spelled_out(self.chances.read(reader), len(atoms))
        radius = checked_radius(reader.numbers(1, "the radius")[0], reader.owner)
        norm = measures.checked_norm(float(reader.numbers(1, "the norm")[0]), reader.owner)
        lower, upper = reader.numbers(2 * atoms.shape[1], "the support").reshape(2, -1)
        self.check_support(lower, upper, reader.owner)
        return Ball(atoms, probabilities, radius, norm, lower, upper, self.on_atoms)

    def check_support(self, lower: Floats, upper: Floats, owner: str) -> None:
        """Raise unless every atom lies in the box."""
        atoms, table = self.table.values, self.table
        for row, column in np.argwhere(~((lower <= atoms) & (atoms <= upper)))[:1]:
            asset = column if table.columns is None else repr(table.columns[column])
            raise InputError(
                f"{owner}: the data lie outside the support: {atoms[row, column]:g} in row "
                f"{row if table.rows is None else table.rows[row]} of column {asset} is not within "
                f"[{lower[column]:g}, {upper[column]:g}]. Widen the support."
            )


def conditional(weights: Floats, owner: str) -> Floats:
    """The probabilities of some scenarios, given that one of them comes."""
    if not weights.sum() > 0:
        raise InputError(
            f"{owner}: the given scenarios have no probability. Leave them out, or add others."
        )
    return weights / weights.sum()


def checked_radius(radius: Any, owner: str) -> float:
    """``radius`` as the radius of a ball."""
    number = measures.checked_number(radius, owner, "the radius")
    if number < 0:
        raise InputError(f"{owner}: the radius must not be negative, but is {number:g}.")
    return number
