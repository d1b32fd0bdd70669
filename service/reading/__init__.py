"""Reads a price or return file as people have it, and asks where it could be read in two ways.

Bytes become grids of cells (`formats`), a grid becomes a table with a header and a body
(`layout`), and a table becomes a series (`series`) or several (`symbols`).
"""
