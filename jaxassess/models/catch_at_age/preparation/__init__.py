"""From the data and the settings to the arrays that the equations read."""
