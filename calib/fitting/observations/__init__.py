"""From a table's rows to intervals, groups and the design matrix."""
