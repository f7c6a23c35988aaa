"""The base of every section of a study, and its messages about mistakes."""
