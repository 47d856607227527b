"""What the fishery adds to a stock's data: its catch by fleet, and the tags that it finds."""
