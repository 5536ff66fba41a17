"""What the base station knows of the channel: the one stage between channels and selectors."""
