"""The simulation study of Lapointe, Peterman and MacCall (1989)."""
