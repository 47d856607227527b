"""The closed loop, or management strategy evaluation."""
