"""Lowestoft files."""
