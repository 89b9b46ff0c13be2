"""The auto rule's procedure: an interval at every count, and a planned end where that is cheaper."""
