"""The schemas that several kinds of request and result have in common."""
