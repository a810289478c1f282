"""The `dhdc` command: arguments, progress and messages."""
