"""The kinds of file and frame other than plain text. A library reads each, and gives cells or a plain DataFrame."""
