"""From a region file and its tables to the loss as a limit state."""
