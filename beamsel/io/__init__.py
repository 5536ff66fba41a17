"""File formats to arrays and tables, and back. Knows nothing of sources or studies."""
