"""The Histogram dock."""
