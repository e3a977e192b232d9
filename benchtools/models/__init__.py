"""Memoryless nonlinearities, as envelope responses."""
