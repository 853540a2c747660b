"""From a table to measurements: its layout, the roles of its columns, its gaps and its clocks."""
