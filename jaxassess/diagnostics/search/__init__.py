"""The search for a configuration: tests from derivatives, refits of the promising moves, and the path."""
