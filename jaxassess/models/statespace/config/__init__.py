"""SAM's model.cfg, read as this model's settings and written from them."""
