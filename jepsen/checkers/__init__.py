"""Judges of histories. Each is a function of the history alone, and needs no cluster."""
