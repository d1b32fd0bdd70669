"""Many assets at once: their dependence, joint scenarios, and the risk of positions in them."""
