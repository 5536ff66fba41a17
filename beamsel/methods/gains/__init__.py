"""Marginal gains of beams under the paper's zero-forcing: the fast path of Algorithm 1 and the searches."""
