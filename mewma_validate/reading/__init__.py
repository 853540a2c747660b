"""The one reader of users' files, in stages: bytes to text, text to cells, the table's place, and its columns.

What the columns mean is for the callers: `auditing` for claims, and `process` for measurements.
"""
