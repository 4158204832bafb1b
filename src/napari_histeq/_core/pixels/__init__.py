"""From an array to the signal that a method works on, and from its 0..1 to the output."""
