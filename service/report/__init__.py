"""A job's result for people: in words and tables, which the command prints too, and as a page."""
