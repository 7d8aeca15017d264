"""Loss by Monte Carlo simulation."""
