"""Running steps on many files, for the command and for the panels."""
