"""What the kernels are written in: vectors, threads, memory and the cache."""
