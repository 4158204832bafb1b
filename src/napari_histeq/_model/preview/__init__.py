"""What a panel computes after each change, and the layers that show it."""
