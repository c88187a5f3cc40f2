"""Carries reworker, which is a Node program, and starts it. There is no Python API."""
