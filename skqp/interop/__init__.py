"""Bridges to other libraries. Each module imports its library, and nothing in skqp imports it."""
