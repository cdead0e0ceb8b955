"""The HTML reports, and the charts and tables that they are made of."""
