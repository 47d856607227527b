"""Numerals, dates, labels and rows, as people write them, into plain arrays.

It lies below both `data` and `formats`, because a pandas table that is given to a constructor needs the
same reading as a file does. It opens no file and builds no pytree.
"""
