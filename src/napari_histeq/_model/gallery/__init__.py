"""What Compare settings shows, and laying it out on the canvas."""
