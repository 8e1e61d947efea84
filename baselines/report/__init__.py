"""Turn a benchmark's rows into JSON, CSV, tables, figures and a page."""
