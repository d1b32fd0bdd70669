"""Updating an earlier fit to new data, in place of searching again."""
