"""What is asked of a design: its columns one by one, and its factors as wholes."""

import numpy as np

from ..inference.permutations import Scheme, joint_schemes, make_scheme
from ..inputs.covariates.coding import Coding
from ..inputs.covariates.design import Design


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


def term_schemes(design: Design) -> list[Scheme]:
    """Return each term's scheme, to see what follows that term."""
    cells = design.matrix[design.first_rows], design.groups[design.first_rows]
    columns = range(1, design.matrix.shape[1])
    return [schemes_for([c], *cells, design.coding, False)[0] for c in columns]
