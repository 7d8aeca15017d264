"""The fields of every result, defined once. A result is a plain dict of one of these types, and so is its JSON."""
