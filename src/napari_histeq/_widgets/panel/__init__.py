"""The Equalize and Adjust tone panels."""
