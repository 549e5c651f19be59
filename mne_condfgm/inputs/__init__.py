"""Users' signals and covariates, checked and turned into arrays."""
