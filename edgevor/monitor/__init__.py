"""Limits and alarms: bearing records in, alarm records out."""
