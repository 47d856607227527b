"""The results that users get, and how they are stored."""
