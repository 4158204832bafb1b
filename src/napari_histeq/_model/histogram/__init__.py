"""What the Histogram dock shows, and counting it."""
