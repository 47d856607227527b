"""Input files of ASAP 3."""
