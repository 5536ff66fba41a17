"""The physics: lenses, the paper's model, paths, and what the base station knows of them."""
