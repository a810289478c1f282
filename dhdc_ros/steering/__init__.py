"""DHDS: steer the means of siblings by consensus ADMM, and covariances by feedback."""
