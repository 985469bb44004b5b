"""What a study looks like: its headline numbers, Plotly figures and tables. The pages and the report share them.

A view is a study's reply with `title`, `facts` (pairs of name and text) and `panels` added; see `parts.panel`.
"""
