"""The likelihood, the priors, and whether they give a proper posterior."""
