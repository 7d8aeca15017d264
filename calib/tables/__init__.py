"""Files as people save them, and units."""
