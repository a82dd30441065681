"""The one place that reads input: bytes, text, tables, numbers, dates and settings.

Readers import from the modules of this package; none of it is public.
"""
