"""The package's own versioned formats."""
