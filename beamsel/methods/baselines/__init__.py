"""Published selection rules, and the random floor."""
