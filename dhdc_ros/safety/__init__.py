"""Checks of scenarios and plans. Imports the model only, never a solver."""
