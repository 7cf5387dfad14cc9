"""Profiles, plants, kernels, bases and problems: plain data, checked once on entry."""
