"""One file for each command. What the commands share is in the folder above."""
