"""The inequalities that turn a summary of samples into an interval. They know nothing of plans or runs."""
