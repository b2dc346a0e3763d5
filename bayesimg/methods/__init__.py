"""The bands and corrections that several models share. Internal."""
