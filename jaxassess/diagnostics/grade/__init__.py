"""The grade: whether the numbers of a fit or an assessment can be acted on, and why not."""
