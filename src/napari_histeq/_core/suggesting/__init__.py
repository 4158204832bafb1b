"""Finding settings for an image: what a sample shows, and what follows from that."""
