"""DHDE: fit a Gaussian to every clique, and keep the fits of siblings apart."""
