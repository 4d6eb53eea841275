"""Tables, figures and pages. They draw stored results and compute nothing."""
