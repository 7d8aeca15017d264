"""Demand models: from a cloud of analyses or from IDA to joint regressions on intensity, and fragilities."""
