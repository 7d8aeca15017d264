"""Resilience, and how to spend a budget on retrofit and repair."""
