"""Many connections that leave at every stage, and what a node holds afterwards."""
