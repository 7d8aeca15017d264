"""Which terms stay in a model."""
