"""Datasets: named series that grow by versions, each of which stays as it was."""
