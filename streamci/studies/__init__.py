"""Studies: many scenarios in one job. A sweep makes a table of them, and a race finds the best."""
