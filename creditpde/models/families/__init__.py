"""What several models share: a traded value as the first state, alone, with a rate or with jumps."""
