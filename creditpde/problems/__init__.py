"""What is solved, and changes of its variables. Nothing here knows finance.

May import: grids.
"""
