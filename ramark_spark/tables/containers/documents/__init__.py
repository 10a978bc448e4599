"""Readers of the tables within SQL, HTML, XML, JSON and Markdown."""
