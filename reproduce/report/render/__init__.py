"""Reports to text, figures and files. Nothing here computes."""
