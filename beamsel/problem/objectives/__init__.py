"""The built-in objectives: a file for each family of precoders, and their catalog."""
