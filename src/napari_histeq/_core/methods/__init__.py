"""The ways to compute a result: by one map a group, by tiles, or by a window a pixel."""
