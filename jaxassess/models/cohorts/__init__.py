"""What SPA and VPA share: cohorts rebuilt backwards from their catches."""
