"""Users' own tables, in CSV files and workbooks."""
