"""`jaxassess sample`."""
