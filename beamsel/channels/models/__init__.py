"""Channel models. Each draws paths, and nothing else."""
