"""Write the results in the README and the docs from the stored reports."""
