"""The auto rule, and what each assumption lets it prove. spec/proofs/auto-rule.md has the argument."""
