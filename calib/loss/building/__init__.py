"""The PEER chain for one building: hazard, demands, damage, consequences."""
