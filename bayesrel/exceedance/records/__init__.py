"""Reading the records: a series of demands, soil samples that give demands, and logs of runs."""
