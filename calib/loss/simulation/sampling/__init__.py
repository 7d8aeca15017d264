"""Which earthquakes and which epistemic draws a simulation samples, and with what weights."""
