"""Compiled programs, and how they are kept between runs."""
