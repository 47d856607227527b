"""The simulation study of Parrack."""
