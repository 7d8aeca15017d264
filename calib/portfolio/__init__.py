"""Loss of many buildings in one earthquake or storm, and what to do about it (Bonstrom 2013)."""
