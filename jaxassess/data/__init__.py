"""Validated data as pytrees, with their labels."""
