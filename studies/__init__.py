"""One study a paper: its experiments and its claims."""
