"""One HTML file that opens offline: what a page is made of, and how it is written."""
