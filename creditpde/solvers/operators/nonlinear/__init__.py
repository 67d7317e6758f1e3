"""Reactions, controls and exercise that sets other components: operators whose implicit solves iterate."""
