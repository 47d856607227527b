"""Input files of NOAA's VPA/ADAPT program."""
