"""The formats of microscopes' makers. Each module but `series` adapts one library."""
