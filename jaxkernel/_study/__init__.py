"""Batches, devices, tables and files."""
