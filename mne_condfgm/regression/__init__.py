"""Group-lasso solvers, cross-validated selection and the fit of one node."""
