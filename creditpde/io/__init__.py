"""Files in and out.

May import: nothing.
"""
