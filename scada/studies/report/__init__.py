"""The report: the views of the Wind and Performance pages, with their methods, as one HTML file."""
