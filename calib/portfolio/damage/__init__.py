"""From intensity to the loss of each asset, in an earthquake or a storm."""
