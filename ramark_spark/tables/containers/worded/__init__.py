"""Rows that were written out in words, as for a language model. The template is learnt from the rows."""
