"""What can happen in a patch: formulas, and the rates made of them."""
