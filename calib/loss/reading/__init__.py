"""From a building file and its tables to a `Building`."""
