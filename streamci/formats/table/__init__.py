"""What happens to every table, whatever its format: choosing rows, missing values, summary rows, groups and checks."""
