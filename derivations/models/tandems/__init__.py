"""Lillo and Neuts: two service units in one lane."""
