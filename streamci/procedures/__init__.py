"""The procedures that decide how many samples a run takes, and what those prove. base.py is their one interface."""
