"""Kernel design: `solve`, the standard designs and their comparison."""
