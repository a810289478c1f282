"""Global searches that give the optimiser its first guess: which way round, and who waits."""
