"""Integrals as means: of the integrand at independent points, or of its averages over scrambled nets."""
