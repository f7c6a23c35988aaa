"""Censored records, which are known only to lie below or above a limit.

A record's *side* is -1 if the true value lies below its limit, 1 if it lies above, and 0 if it was measured.
"""
