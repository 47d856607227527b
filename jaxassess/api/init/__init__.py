"""A first TOML run for a user's files."""
