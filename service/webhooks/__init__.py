"""Webhooks: their schema, the addresses they may reach, and their delivery."""
