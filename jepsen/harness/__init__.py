"""Runs a workload on a real cluster while nemeses attack it."""
