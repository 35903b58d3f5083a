"""A step in the forms that the analysis needs: tableau, moments, transition and local error."""
