"""What can be asked of samples: one file a question, found through table.py.

spec/proofs/questions.md has the arguments.
"""
