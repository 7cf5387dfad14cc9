"""The spectrum, the margin as a constraint, and the certificate."""
