"""Fault tests of real Tidemark processes, in the manner of Jepsen."""
