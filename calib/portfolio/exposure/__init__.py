"""A region's buildings: where they stand, their Hazus classes and their capacity curves."""
