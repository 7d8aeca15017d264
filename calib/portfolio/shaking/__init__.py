"""Correlated ground motion over a region."""
