"""The augmented-Lagrangian solver. It knows nothing of PDEs."""
