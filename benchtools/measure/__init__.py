"""The procedures, and the one routine that reads a level."""
