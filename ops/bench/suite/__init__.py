"""What ops/bench/compare and ops/bench/growth run."""
