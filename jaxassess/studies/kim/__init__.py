"""The simulation study of Kim, Breen and Andrew (2002)."""
