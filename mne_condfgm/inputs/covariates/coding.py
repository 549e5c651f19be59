"""How covariates in the user's units and labels become columns of numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ...messages import listing, warn
from .columns import label


@dataclass(frozen=True)
class Factor:
    """A categorical covariate; the first level is the reference."""

    levels: tuple[str, ...]


@dataclass(frozen=True)
class Continuous:
    """A continuous covariate, with what standardises it and its observed range."""

    mean: float
    std: float
    low: float
    high: float


@dataclass(frozen=True)
class Coding:
    """The covariates and their terms.

    Attributes
    ----------
    variables : dict of str to Factor or Continuous
    products : list of tuple
        For each term, the (covariate, level) pairs that it multiplies. A
        continuous covariate's level is None.
    """

    variables: dict[str, Factor | Continuous]
    products: list[tuple[tuple[str, str | None], ...]]

    @property
    def terms(self) -> list[str]:
        """Names such as ``"group[patient]:age"``."""
        return [
            ":".join(
                name if level is None else f"{name}[{level}]" for name, level in term
            )
            for term in self.products
        ]

    def matrix(self, columns: Mapping[str, np.ndarray], n_rows: int) -> np.ndarray:
        """Return the design, shape (n_rows, 1 + n_terms), with ones first."""
        matrix = np.ones((n_rows, 1 + len(self.products)))
        for column, term in zip(matrix.T[1:], self.products):
            for name, level in term:
                variable = self.variables[name]
                if isinstance(variable, Factor):
                    column *= columns[name] == level
                else:
                    column *= (columns[name] - variable.mean) / variable.std
        return matrix

    @property
    def effects(self) -> dict[str, list[int]]:
        """The columns of each covariate or interaction, such as ``"group:age"``."""
        columns: dict[str, list[int]] = {}
        for column, term in enumerate(self.products, start=1):
            columns.setdefault(":".join(name for name, _ in term), []).append(column)
        return columns

    def partners(self, column: int) -> list[int]:
        """Return the columns that one is multiplied by in other terms.

        Column 0 is the constant, which all the others are multiples of. An
        interaction stands in for a partner that is no term itself.
        """
        terms = [set(), *map(set, self.products)]
        rests = {i: t - terms[column] for i, t in enumerate(terms) if terms[column] < t}
        return [terms.index(rest) if rest in terms else i for i, rest in rests.items()]

    def row(self, values: Mapping[str, Any]) -> np.ndarray:
        """Code one point; covariates left out are at their reference or mean."""
        if unknown := [name for name in values if name not in self.variables]:
            raise ValueError(
                f"Unknown covariates {listing(unknown)}. The model has: "
                f"{listing(self.variables) or 'none'}."
            )
        columns = {}
        for name, variable in self.variables.items():
            if isinstance(variable, Factor):
                level = label(values.get(name, variable.levels[0]))
                if level not in variable.levels:
                    raise ValueError(
                        f"{name!r} has no level {level!r}. Use one of "
                        f"{listing(variable.levels)}."
                    )
                columns[name] = np.array([level])
                continue
            value = values.get(name, variable.mean)
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise ValueError(f"{name!r} takes a finite number, got {value!r}.")
            if not variable.low <= float(value) <= variable.high:
                warn(
                    f"{name}={value} is outside the observed range, {variable.low:g} "
                    f"to {variable.high:g}: the graph is an extrapolation."
                )
            columns[name] = np.array([float(value)])
        return self.matrix(columns, 1)[0]
