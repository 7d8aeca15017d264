"""The Python interface. Its public names are those that `calib` itself offers."""
