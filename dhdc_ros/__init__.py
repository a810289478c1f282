"""Distributed Hierarchical Distribution Control for robot swarms."""

from pkgutil import extend_path

# The generated msg/, srv/ and action/ live in the installed copy when this one is the checkout.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"
