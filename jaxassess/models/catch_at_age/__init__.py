"""The forward catch-at-age model of ASAP and WHAM."""
