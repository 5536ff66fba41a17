"""What is to be solved: the problem, its objectives, its solutions and their metrics."""
