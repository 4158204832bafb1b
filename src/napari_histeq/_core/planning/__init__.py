"""What is known before a pixel is read: axes, ranges of types, boxes and tiles."""
