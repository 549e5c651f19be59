"""The covariate design, and every check that it can support a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...inference.permutations import Scheme, joint_schemes, make_scheme
from ...messages import listing, note
from ...method import Method
from .coding import Coding, Continuous, Factor
from .columns import is_missing, label, names_ids, read_column
from .formula import parse_formula


@dataclass(frozen=True)
class Design:
    """The covariates and groups of the observations in use.

    Attributes
    ----------
    matrix : ndarray, shape (n_observations, 1 + n_terms)
    coding : Coding
    groups : ndarray of int, shape (n_observations,)
        Independent units, numbered as they first appear.
    group_names : list of str
        Empty if every observation is its own group.
    strata : ndarray of int, shape (n_observations,)
        The combination of factor levels.
    columns : dict of str to ndarray, shape (n_observations,)
        The covariates in the user's units and labels.
    """

    matrix: np.ndarray
    coding: Coding
    groups: np.ndarray
    group_names: list[str]
    strata: np.ndarray
    columns: dict[str, np.ndarray]

    @cached_property
    def cells(self) -> np.ndarray:
        """Labels of the rows that share their group and all their covariates."""
        return number_rows(np.column_stack([self.groups, self.matrix]))

    @cached_property
    def factor_cells(self) -> np.ndarray:
        """Labels of the rows that share their group and their factor levels."""
        return number_rows(np.column_stack([self.groups, self.strata]))

    @cached_property
    def first_rows(self) -> np.ndarray:
        """The first row of each cell."""
        return np.unique(self.cells, return_index=True)[1]

    @cached_property
    def schemes(self) -> list[Scheme]:
        """Each term's scheme, to see what follows that term."""
        matrix, groups = self.matrix[self.first_rows], self.groups[self.first_rows]
        columns = range(1, matrix.shape[1])
        return [
            schemes_for([c], matrix, groups, self.coding, False)[0] for c in columns
        ]

    def take(self, rows: np.ndarray) -> "Design":
        """Keep some rows, at least one of every group, under the same coding."""
        return replace(
            self,
            matrix=self.matrix[rows],
            groups=self.groups[rows],
            strata=self.strata[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
        )


@dataclass(frozen=True)
class Covariates:
    """The user's table, matched to the observations, and how it is to be coded.

    Attributes
    ----------
    table : DataFrame
    ids : ndarray of str | None
    effects : list of tuple of str
    reference_levels : dict of str to str
    """

    table: pd.DataFrame
    ids: np.ndarray | None
    effects: list[tuple[str, ...]]
    reference_levels: dict[str, str]

    @classmethod
    def choose(
        cls,
        table: pd.DataFrame,
        ids: np.ndarray | None,
        formula: str | None,
        reference_levels: Any,
    ) -> "Covariates":
        """Keep the columns that the formula uses."""
        effects = parse_formula(formula, list(table.columns))
        used = list(dict.fromkeys(name for effect in effects for name in effect))
        if not isinstance(reference_levels, Mapping | None):
            raise TypeError("reference_levels must be a dict: {'group': 'control'}.")
        references = {str(k): label(v) for k, v in (reference_levels or {}).items()}
        if unknown := [name for name in references if name not in used]:
            raise ValueError(
                f"reference_levels names {listing(unknown)}, but the covariates in "
                f"use are: {listing(used) or 'none'}."
            )
        return cls(table[used], ids, effects, references)

    def complete_rows(self, missing: str) -> np.ndarray:
        """Return the observations that have every covariate, or refuse."""
        if missing not in ("raise", "drop"):
            raise ValueError(f"missing must be 'raise' or 'drop', got {missing!r}.")
        gaps = {name: is_missing(self.table[name]) for name in self.table.columns}
        complete = np.ones(len(self.table), bool)
        reports = []
        for name, gap in gaps.items():
            if gap.any():
                self._refuse_lost_levels(name, gap)
                complete &= ~gap
                report = (
                    f"{name!r} in rows {listing(self.table.index[gap].unique(), 30)}"
                )
                if self.ids is not None:
                    report += f" (groups {listing(dict.fromkeys(self.ids[gap]))})"
                reports.append(report)
        if reports and missing == "raise":
            raise ValueError(
                f"Covariates are missing: {'; '.join(reports)}. Fill them in, leave "
                "the column out, or pass missing='drop' to drop those rows."
            )
        if reports:
            note(f"Dropping {np.sum(~complete)} observations: no {'; '.join(reports)}.")
        return np.flatnonzero(complete)

    def _refuse_lost_levels(self, name: str, gap: np.ndarray) -> None:
        if gap.all():
            raise ValueError(f"The covariate {name!r} is always missing. Leave it out.")
        for other, column in self.table.items():
            if other == name or (
                pd.api.types.is_float_dtype(column) and column.nunique() > 2
            ):
                continue
            levels = np.array([label(value) for value in column])
            known = ~is_missing(column)
            lost = sorted(set(levels[gap & known]) - set(levels[~gap]))
            if lost and len(set(levels[known])) <= 5:
                rows = listing(self.table.index[gap].unique())
                raise ValueError(
                    f"The covariate {name!r} is missing wherever {other!r} is "
                    f"{listing(lost)} (rows {rows}), "
                    f"so dropping rows would drop that whole group. Leave {name!r} "
                    "out, or study it within the other groups alone."
                )

    def design(self, rows: np.ndarray, method: Method) -> Design:
        """Code the given observations."""
        if len(rows) < method.n_folds:
            raise ValueError(
                f"{len(rows)} observations are fewer than the {method.n_folds} "
                "cross-validation folds. Add subjects or epochs."
            )
        groups, names = np.arange(len(rows)), []
        if self.ids is not None and len(set(self.ids[rows])) > 1:
            groups, unique = pd.factorize(self.ids[rows])
            names = [str(name) for name in unique]
        elif self.ids is not None:
            note(
                "With one group, its epochs are the units: results are about it alone."
            )
        variables, columns = {}, {}
        for name in self.table.columns:
            column = read_column(
                name, self.table[name].iloc[rows], method.binary_as_factor
            )
            columns[name] = np.asarray(column)
            _refuse_ids(name, column, groups)
            variables[name] = self._variable(name, column, groups)
        coding = Coding(variables, _products(self.effects, variables))
        matrix = coding.matrix(columns, len(rows))
        _check_terms(matrix, coding.terms, groups)
        factors = [columns[n] for n, v in variables.items() if isinstance(v, Factor)]
        codes = [pd.factorize(factor)[0] for factor in factors]
        strata = number_rows(np.column_stack([np.zeros(len(rows)), *codes]))
        return Design(matrix, coding, groups, names, strata, columns)

    def _variable(
        self, name: str, column: np.ndarray | pd.Categorical, groups: np.ndarray
    ) -> Factor | Continuous:
        reference = self.reference_levels.get(name)
        if isinstance(column, np.ndarray):
            if reference is not None:
                raise ValueError(
                    f"{name!r} is continuous and has no reference level. Make it a "
                    "factor with astype('category'), or give it no reference."
                )
            summary = column.mean(), column.std(ddof=1), column.min(), column.max()
            return Continuous(*map(float, summary))
        levels = [str(level) for level in column.categories]
        if reference is None:
            reference = levels[0]
        if reference not in levels:
            raise ValueError(
                f"{name!r} has no level {reference!r} to be the reference. Use one of "
                f"{listing(levels)}."
            )
        note(f"The reference level of {name!r} is {reference!r}.")
        if lone := [x for x in levels if len(set(groups[column == x])) == 1]:
            raise ValueError(
                f"The covariate {name!r} has only one subject at {listing(lone)}, and "
                "one subject cannot support a between-subject claim. Add subjects, "
                "merge levels, or leave those rows out. If the recordings are sessions "
                "of one person, pass groups= with the same id for all of them."
            )
        return Factor((reference, *(x for x in levels if x != reference)))


def schemes_for(
    columns: list[int],
    covariates: np.ndarray,
    groups: np.ndarray,
    coding: Coding,
    shares_means: bool,
    variances: np.ndarray | None = None,
) -> list[Scheme]:
    """Work out how to test some columns together, from a row for each cell."""
    partners = covariates[:, sorted({i for c in columns for i in coding.partners(c)})]
    if len(columns) == 1:
        return [
            make_scheme(
                covariates, groups, columns[0], partners, shares_means, variances
            )
        ]
    return joint_schemes(covariates, groups, columns, partners, shares_means, variances)


def number_rows(rows: np.ndarray) -> np.ndarray:
    """Give equal rows the same number, counting in order of first appearance."""
    numbers = np.zeros(len(rows), int)
    for column in rows.T:
        codes, distinct = pd.factorize(column)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers


def _refuse_ids(
    name: str, column: np.ndarray | pd.Categorical, groups: np.ndarray
) -> None:
    n_values, n_groups = len(set(column)), groups.max() + 1
    is_factor = isinstance(column, pd.Categorical)
    one_each = n_values == n_groups == len(set(zip(column, groups)))
    if n_values > 2 and (
        (is_factor and one_each) or (names_ids(name) and (one_each or n_values > 5))
    ):
        raise ValueError(
            f"The covariate {name!r} looks like an id: it has {n_values} different "
            f"values. Pass groups={name!r} if it names subjects, or leave it out."
        )


def _products(
    effects: list[tuple[str, ...]], variables: dict[str, Factor | Continuous]
) -> list[tuple[tuple[str, str | None], ...]]:
    parts: dict[str, list[tuple[str, str | None]]] = {
        name: [(name, level) for level in variable.levels[1:]]
        if isinstance(variable, Factor)
        else [(name, None)]
        for name, variable in variables.items()
    }
    return [t for effect in effects for t in product(*(parts[name] for name in effect))]


def _check_terms(matrix: np.ndarray, terms: list[str], groups: np.ndarray) -> None:
    if clash := [term for term in terms if terms.count(term) > 1]:
        raise ValueError(f"Two terms are both called {clash[0]!r}. Rename a column.")
    for i, term in enumerate(terms, start=1):
        weights = np.linalg.lstsq(matrix[:, :i], matrix[:, i])[0]
        rest = matrix[:, i] - matrix[:, :i] @ weights
        if np.linalg.norm(rest) > 1e-5 * np.linalg.norm(matrix[:, i]):
            continue
        others = [name for name, w in zip(terms, weights[1:]) if abs(w) > 1e-4]
        raise ValueError(
            f"The term {term!r} is collinear with {listing(others) or 'a constant'}, "
            "so their effects cannot be told apart. Leave one of them out."
        )
    n_cells = number_rows(np.column_stack([groups, matrix])).max() + 1
    if terms and n_cells <= matrix.shape[1]:
        raise ValueError(
            f"The terms {listing(terms)} leave no subject over to judge them by. Add "
            "subjects or use fewer covariates. If the recordings are sessions of one "
            "person, pass groups= with the same id for all of them."
        )
