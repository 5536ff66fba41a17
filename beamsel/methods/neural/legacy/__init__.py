"""Network designs that only old weight files use."""
