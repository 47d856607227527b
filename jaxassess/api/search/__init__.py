"""`search`: from a model or an input to the best configuration found, with its files."""
