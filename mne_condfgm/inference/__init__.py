"""The permutation test of differential edges."""
