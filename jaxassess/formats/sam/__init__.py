"""The files that SAM keeps beside its Lowestoft tables."""
