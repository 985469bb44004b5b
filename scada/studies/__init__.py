"""Questions put to the store: tables, trends and analyses. REST, export and the report share them."""
