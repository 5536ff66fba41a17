"""Methods that search for the best set of beams."""
