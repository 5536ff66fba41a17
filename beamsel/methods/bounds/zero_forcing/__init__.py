"""The proof under the paper's zero-forcing. Rates are Σ_k ln(1 + ξ/t) throughout."""
