"""Loss by the first-order reliability method (Talachian et al.)."""
