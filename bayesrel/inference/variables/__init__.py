"""Random variables that are fitted to test results, or to measured against calculated values."""
