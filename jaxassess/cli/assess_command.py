"""`jaxassess assess`."""
