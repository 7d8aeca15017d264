"""Loss of one building, from saved models and library components."""
