"""The Compare settings panel."""
